/* One integrand on one panel: its antiderivative, and the error of that. */


/* An exponent that changes by more than MILD on a panel is not resolved by its nodes. Beyond
   STEEP, the matrix of Levin's method is far enough from singular. */
static const double MILD = 6, STEEP = 30;


static const double UNRESOLVED = 1e-3;  /* a relative error that is beyond first order */


/* exp, tanh, erf and their like do all that they do where their argument is below this. */
static const double ACTIVE = 40;


/* A divisor or a switch may touch 0 beside a node at which it is this much less than at the
   next. For a parabola and even spacing the ratio would be 9. */
static const double DIP = 3;


/* What is known of one level on one panel. Nodes are in the order of the sweep. */
typedef struct {
    wide local[ORDER];    /* an antiderivative */
    wide running[ORDER];  /* the running integral, from left to right */
    wide before, gain;    /* the running integral up to the panel, and across it */
    wide rest;            /* beyond an open end */
    double size, defect, rest_defect, so_far;  /* logs; the defects are errors that can be mended */
    double spread;        /* of the exponent, where the antiderivative does not follow it */
    int fresh;            /* whether it was made from the earlier levels as they are now */
    int bounded_only, wanted;  /* whether a bound stands for it, and whether that will not do */
    int broken;           /* how many nodes have no value */
    int singular;         /* whether it looks so at its anchor */
    int grows;            /* the sign of a tail that does not fall, or 2 if that is in doubt */
    int hides;            /* a feature: 1 if that matters only where it counts, 2 if anywhere */
} piece;


static inline double dot(const double *a, const double *b) {
    double sums[3] = {0, 0, 0};  /* three chains, which a processor runs side by side */
    for (int j = 0; j < ORDER; j += 3)
        sums[0] += a[j] * b[j], sums[1] += a[j + 1] * b[j + 1], sums[2] += a[j + 2] * b[j + 2];
    return sums[0] + sums[1] + sums[2];
}


/* The size of the last three Chebyshev coefficients. */
static double roughness(const double *v) {
    return fabs(dot(LAST[0], v)) + fabs(dot(LAST[1], v)) + fabs(dot(LAST[2], v));
}


/* How high way * g may rise between the nodes. Sets whether it turns. */
static double summit(const double *g, int way, int *turns) {
    double top = larger(way * g[0], way * g[ORDER - 1]);
    for (int j = 1; j < ORDER - 1; j++) {
        const double up = way * (g[j] - g[j - 1]), down = way * (g[j] - g[j + 1]);
        if (up * down < 0) continue;
        *turns = 1;
        if (up >= 0 && down >= 0) top = larger(top, way * g[j] + up + down);
    }
    for (int end = 0, in = 1; end < ORDER; end += ORDER - 1, in = -1) {
        /* The second step is three times the first. At over eight times the fall, a parabola
           has its top within the first. */
        const double first = way * (g[end] - g[end + in]);
        const double second = way * (g[end + in] - g[end + 2 * in]);
        if (first >= 0 && second > 8 * first) top = larger(top, way * g[end] + second), *turns = 1;
    }
    return top;
}


/* Whether the argument g of a function may pass through its active range between two nodes. */
static int hides_bump(const double *g) {
    int turns;
    const double high = summit(g, 1, &turns), low = -summit(g, -1, &turns);
    return high > -ACTIVE && low < ACTIVE && high - low > 2 * ACTIVE && isfinite(high - low);
}


/* Whether g crosses 0 or comes near it. On a graded panel a fall to one end is no sign of that. */
static int hides_zero(const double *g, int graded) {
    for (int j = 0; j < ORDER; j++) {
        const double left = fabs(g[j ? j - 1 : 1]), right = fabs(g[j < ORDER - 1 ? j + 1 : j - 1]);
        if (j && (g[j] < 0) != (g[j - 1] < 0)) return 1;
        if (graded && j % (ORDER - 1) == 0) continue;
        if (fabs(g[j]) <= left && fabs(g[j]) <= right && DIP * fabs(g[j]) < larger(left, right))
            return 1;
    }
    return 0;
}


/* Overwrites v with the u for which u' + rate * u = v, by Gaussian elimination. */
static void solve_levin(const double *rate, double *v) {
    double rows[ORDER][ORDER + 1], *a[ORDER];
    for (int i = 0; i < ORDER; i++) {
        for (int j = 0; j < ORDER; j++) rows[i][j] = SLOPE[i][j];
        rows[i][i] += rate[i], rows[i][ORDER] = v[i], a[i] = rows[i];
    }
    for (int k = 0; k < ORDER; k++) {
        int best = k;
        for (int i = k; i < ORDER; i++) if (fabs(a[i][k]) > fabs(a[best][k])) best = i;
        double *pivot = a[best];
        a[best] = a[k], a[k] = pivot;
        for (int i = k + 1; i < ORDER; i++) {
            double *row = a[i];
            const double factor = row[k] / pivot[k];
            for (int j = (k + 1) / 2 * 2; j < ORDER; j += 2) {  /* in pairs, for vector units */
                const double first = row[j] - factor * pivot[j];
                const double second = row[j + 1] - factor * pivot[j + 1];
                row[j] = first, row[j + 1] = second;
            }
        }
    }
    for (int i = ORDER - 1; i >= 0; i--) {
        double sum = a[i][ORDER];
        for (int j = i + 1; j < ORDER; j++) sum -= a[i][j] * v[j];
        v[i] = sum / a[i][i];
    }
}


/* The antiderivative of m * exp(e) as u * exp(e), where u' + e'u = m (Levin's method). */
static void across_steep_panel(const wide *f, const double *drop, piece *out) {
    double u[ORDER], rate[ORDER], noise = 0, slip = 0, gentlest = INFINITY, tallest = 0;
    for (int j = 0; j < ORDER; j++) {
        u[j] = f[j].m, rate[j] = dot(SLOPE[j], drop);
        noise = larger(noise, f[j].error / larger(fabs(rate[j]), 1));
        slip = larger(slip, f[j].slip);
        gentlest = smaller(gentlest, fabs(rate[j]));
        if (j)
            gentlest = smaller(gentlest, fabs(drop[j] - drop[j - 1]) / (NODES[j] - NODES[j - 1]));
        tallest = larger(tallest, fabs(f[j].m));
    }
    solve_levin(rate, u);
    /* An error in the exponent counts through its slope, which magnifies it ORDER^2 / 2 times. */
    const double magnified = smaller(2, ORDER * ORDER / 2 / gentlest);
    const double rough = roughness(u), bent = roughness(drop);
    const int high = drop[0] == 0 ? 0 : ORDER - 1;
    const double relative = (bent + slip) * magnified + 16 * ROUNDING;
    /* If the slope is not resolved then u says nothing, and only the values give a bound. */
    const double blind = relative > UNRESOLVED ? 2 * tallest / larger(gentlest, 1) : 0;
    double largest = 0;
    for (int j = 0; j < ORDER; j++) {
        const double error = rough + noise + blind + smaller(relative, 1) * fabs(u[j]);
        out->local[j] = number(u[j], f[j].e, error, f[j].slip);
        largest = larger(largest, fabs(u[j]));
    }
    const double least = noise + (slip * magnified + 32 * ROUNDING) * largest;
    const double by_exponent = smaller(bent * magnified, 1) * largest + blind;
    const double mendable = (rough > least ? rough : 0) + (bent > slip ? by_exponent : 0);
    out->gain = minus(out->local[ORDER - 1], out->local[0]);
    out->size = log(fabs(u[high]) + out->local[high].error) + f[high].e;
    out->defect = log(mendable) + f[high].e;
}


/* The antiderivative of the interpolant, against the exponent of the node `top`. */
static void across_mild_panel(const wide *f, int top, double unseen, int at_nodes, piece *out) {
    const double *weights = RUNNING[ORDER - 1], e = f[top].e, slip = f[top].slip;
    double v[ORDER], size = 0, noise = 0, noise_so_far[ORDER];
    for (int j = 0; j < ORDER; j++) {
        const wide a = f[j].e == e && f[j].slip + slip == 0 ? f[j] : against(f[j], e, 0);
        v[j] = a.m, size += weights[j] * fabs(a.m);
        noise_so_far[j] = noise += weights[j] * (a.error + 4 * ROUNDING * fabs(a.m));
    }
    const double rough = roughness(v), lost = ROUNDING * size;
    const wide hidden = number(0, unseen, unseen > -INFINITY, 0);
    for (int j = 1; at_nodes && j < ORDER; j++) {
        const double error = (rough + lost) * smaller(1, 2 * (1 + NODES[j])) + noise_so_far[j];
        out->local[j] = number(dot(RUNNING[j], v), e, error, 0);
        if (unseen > -INFINITY) out->local[j] = plus(out->local[j], hidden);
    }
    out->local[0] = exact(0);
    out->gain = number(dot(weights, v), e, rough + noise, 0);
    if (unseen > -INFINITY) out->gain = plus(out->gain, hidden);
    out->size = log(size + noise) + e;
    out->defect = larger(rough > noise ? log(rough) + e : -INFINITY, unseen);
}


/* Fills `out` from the values f. If only the integral across is asked for and the exponent is
   steep, a bound serves until the panel proves to matter. */
static void across_panel(const wide *f, int at_nodes, piece *out) {
    double e[ORDER], bottom = f[0].e, largest = 0, sum = 0, reach = -INFINITY;
    int top = 0, turns = 0;
    out->broken = out->bounded_only = 0, out->spread = 0;
    for (int j = 0; j < ORDER; j++) {
        const int unknown = f[j].slip > 1 && fabs(f[j].e) < 2 * f[j].slip;
        out->broken += isnan(f[j].m) || !isfinite(f[j].error) || unknown || !(f[j].e < 1e100);
        e[j] = f[j].e, sum += f[j].m, largest = larger(largest, fabs(f[j].m) + f[j].error);
        bottom = smaller(bottom, e[j]), reach = larger(reach, e[j] + f[j].slip);
        if (e[j] > e[top]) top = j;
    }
    if (out->broken || !isfinite(sum)) {
        out->gain = exact(out->broken ? NAN : sum);
        for (int j = 0; j < ORDER; j++) out->local[j] = j ? out->gain : exact(0);
        out->size = out->defect = -INFINITY;
        return;
    }
    const double spread = e[top] - bottom, peak = spread > MILD ? summit(e, 1, &turns) : e[top];
    if (spread > STEEP && !at_nodes && !out->wanted) {
        out->bounded_only = 1;
        out->gain = number(0, larger(peak, reach), 2 * largest, 0);
        out->size = out->defect = log(2 * largest) + out->gain.e;
    } else if (spread > STEEP && !turns) {
        for (int j = 0; j < ORDER; j++) e[j] -= f[top].e;
        across_steep_panel(f, e, out);
    } else if (reach > e[top] + 1) {  /* the exponent is too unsure for more than a bound */
        out->gain = number(0, larger(peak, reach), 2 * largest, 0);
        for (int j = 0; j < ORDER; j++) out->local[j] = j ? out->gain : exact(0);
        out->size = log(2 * largest) + out->gain.e;
        out->defect = spread > STEEP ? out->size : -INFINITY;
    } else {
        /* Nodes may straddle a peak far higher than any of them. */
        const int blind = spread > STEEP || peak - e[top] > MILD;
        across_mild_panel(f, top, blind ? log(2 * largest) + peak : -INFINITY, at_nodes, out);
        out->spread = spread;
    }
}


/* The rate at which log|f| falls from one node to another, and the error of that. */
static wide decay_between(const wide *f, int from, int to) {
    const wide a = f[from], b = f[to];
    const double span = fabs(NODES[to] - NODES[from]), fall = log(fabs(a.m / b.m)) + (a.e - b.e);
    const double doubt = a.error / fabs(a.m) + b.error / fabs(b.m) + a.slip + b.slip;
    return number(fall / span, 0, (doubt + 4 * ROUNDING * (1 + fabs(fall))) / span, 0);
}


/* The integral beyond the node `end` of an open panel, on which a power law is an exponential.
   Its error comes from how much the power changes along the panel. */
static void beyond(const wide *f, int end, piece *out) {
    const wide last = f[end];
    const wide decay = decay_between(f, ORDER / 2, end), earlier =
        decay_between(f, ORDER - 1 - end, ORDER / 2);
    const double change = fabs(decay.m - earlier.m);
    int one_sign = 1;
    for (int j = 0; j < ORDER; j++) one_sign &= f[j].m * copysign(1, last.m) > f[j].error;
    out->grows = 0, out->rest_defect = -INFINITY, out->rest = exact(0);
    if (out->broken || isinf(last.m) || (last.m == 0 && last.error == 0)) return;
    if (last.e <= -1e100) return;  /* held at the least exponent, so it has vanished */
    if (decay.m > 2 * STEEP && !out->bounded_only && out->local[0].m != 0) {
        out->rest = end ? negated(out->local[end]) : out->local[end];
    } else if (one_sign && decay.m > decay.error) {
        out->rest = over(last, decay);
        const double drift = 2 * change / decay.m * (1 + 1 / decay.m) * fabs(out->rest.m);
        out->rest.error += drift;
        if (change > decay.error + earlier.error) out->rest_defect = log(drift) + out->rest.e;
    } else if (one_sign) {
        out->grows = decay.error < 1e-6 || decay.m < -decay.error ? (last.m > 0 ? 1 : -1) : 2;
        out->rest = last, out->rest_defect = INFINITY;
    } else {  /* noise or oscillation, which is as large again as what the panel holds */
        out->rest = number(0, out->size, out->size > -INFINITY, 0);
        if (out->size == -INFINITY) out->rest = exact(0);
    }
}


/* A first node whose value or error is SPIKE times the second's is on a singular point; a smooth
   integrand changes by a few per cent there. If the exponent falls by THIN between the two,
   3e-13 of the integral lies before the first. */
static const double SPIKE = 1000, THIN = 1000;


/* Judges from the two nodes nearest to its anchor whether a plain panel must be graded. */
static void beside_anchor(wide first, wide second, piece *out) {
    const int is_layer = first.e - second.e > THIN;
    const int is_noisy = first.error > SPIKE * second.error && unsure(first);
    out->singular = is_layer || is_noisy || !(fabs(first.m) <= SPIKE * fabs(second.m));
    out->hides = is_layer ? 2 : is_noisy;
}
