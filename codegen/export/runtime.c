/* What exported C calls. Only the definitions that a formula needs are copied out. */


/* The sum, or NaN where cancellation has cost it more than the factor `loss`. */
static double checked_sum(double loss, int count, const double *terms) {
    double total = 0, largest = 0, smallest = INFINITY;
    for (int i = 0; i < count; i++) {
        total += terms[i];
        largest = fmax(largest, fabs(terms[i]));
        if (terms[i] != 0) smallest = fmin(smallest, fabs(terms[i]));
    }
    if (fabs(total) <= 5e-16 * largest && loss * smallest > largest && isfinite(largest)) return 0;
    return loss * fabs(total) >= largest ? total : NAN;
}


/* x, or NaN where it may have overflowed or underflowed. */
static double in_range(double x) { return fabs(x) > 1e-290 && isfinite(x) ? x : NAN; }


static double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }


/* The series pFq, or NaN where it cancels or does not converge. */
static double hypergeometric(int p, const double *above, int q, const double *below, double z) {
    if (q == 1 && p == 1 && z < 0)  /* Kummer's transformation */
        return exp(z) * hypergeometric(1, (double[]){below[0] - above[0]}, 1, below, -z);
    if (q == 1 && p == 2 && z < 0)  /* Pfaff's */
        return pow(1 - z, -above[0]) *
               hypergeometric(2, (double[]){above[0], below[0] - above[1]}, 1, below, z / (z - 1));
    double term = 1, total = 1, size = 1;
    for (int k = 0; k < 20000; k++) {
        int settled = 1;
        term *= z / (k + 1);
        for (int i = 0; i < p; i++) term *= above[i] + k;
        for (int i = 0; i < q; i++) {
            term /= below[i] + k;
            settled = settled && below[i] + k > 0;
        }
        total += term;
        size += fabs(term);
        if (settled && !(fabs(term) > 1e-20 * size)) return size < 1e4 * fabs(total) ? total : NAN;
    }
    return NAN;
}


/* The number m * exp(e), which does not overflow. */
typedef struct { double m, e; } wide;


static wide wide_of(double x) { return (wide){x, 0}; }


static double value_of(wide a) {
    return a.m == 0 || !isfinite(a.m) ? a.m : a.m * exp(a.e / 2) * exp(a.e / 2);
}


static wide times(wide a, wide b) { return (wide){a.m * b.m, a.e + b.e}; }


static wide plus(wide a, wide b) {
    if (a.m == 0 || b.m == 0) return a.m == 0 ? b : a;
    if (a.e < b.e) return (wide){b.m + a.m * exp(fmax(a.e - b.e, -700)), b.e};
    return (wide){a.m + b.m * exp(fmax(b.e - a.e, -700)), a.e};
}


/* The sum, or NaN where cancellation has cost it more than the factor `loss`. */
static wide checked_plus(double loss, wide a, wide b) {
    wide total = plus(a, b);
    double first = a.m * exp(fmax(fmin(a.e - total.e, 0), -700));
    double second = b.m * exp(fmax(fmin(b.e - total.e, 0), -700));
    return (wide){checked_sum(loss, 2, (double[]){first, second}), total.e};
}


static wide wide_exp(double x) { return (wide){isnan(x) ? x : 1, fmax(-1e100, fmin(x, 1e100))}; }


static wide wide_expm1(double x) { return x > 0 ? (wide){-expm1(-x), x} : (wide){expm1(x), 0}; }


static double wide_log(wide a) { return log(a.m) + a.e; }


static wide wide_abs(wide a) { return (wide){fabs(a.m), a.e}; }


static wide wide_pow(wide a, double p) {
    double scale = fabs(p) <= 8 || a.m == 0 || isinf(a.m) ? 1 : fabs(a.m);
    return (wide){pow(a.m / scale, p), p * (a.e + log(scale))};
}


/* anchor + offset, kept apart so that the distance to a singular point is not rounded away. */
typedef struct { double anchor, offset; } point;


static double distance(point at, double root) {
    return (fabs(at.anchor - root) <= 9e-16 * fabs(root) ? 0 : at.anchor - root) + at.offset;
}


/* Integrals. Between breakpoints y = anchor + unit * 2^s, on panels of s with Chebyshev nodes. */
enum { ORDER = 21, STEEP = 6, MAX_PANELS = 4000, CAPACITY = 4 * MAX_PANELS };
typedef struct {
    double start;  /* the running integral from here is passed to later levels */
    wide (*integrand)(double y, point at, const wide *inner, const wide *given);
} level;
typedef struct {
    double anchor, unit, left, right;
    int gap, open;        /* open: the side, -1 or 1, on which it stops short of a breakpoint */
    int bad, split;
    double share;         /* the log of the share of the result that rests on it */
} panel;
typedef struct { double size, error, so_far; } measure;  /* logs */
typedef struct {
    double t[ORDER], last[3][ORDER], running[ORDER][ORDER], slope[ORDER][ORDER];
    const level *levels;
    const wide *given;
    int depth, count, *places;  /* places: the breakpoint of each level's start, then the end */
    panel *mesh;
    wide *inner;                /* by panel, node and level */
    measure *measures;          /* by level and panel */
    wide total;
    double size;
} quadrature;


/* Nodes, and matrices for the last coefficients, the running integral and the derivative. */
static void chebyshev_rule(quadrature *q) {
    const int n = ORDER - 1;
    double T[ORDER + 1][ORDER];
    for (int k = 0; k <= ORDER; k++)
        for (int j = 0; j <= n; j++) T[k][j] = cos(acos(-1) * (k * (n - j) % (2 * n)) / n);
    for (int j = 0; j <= n; j++) q->t[j] = T[1][j];
    for (int i = 0; i <= n; i++) {
        q->slope[i][i] = 0;
        for (int j = 0; j <= n; j++) {
            q->running[i][j] = 0;
            for (int k = 0; k <= n; k++) {
                double c = T[k][j] * (j % n ? 2.0 : 1.0) * (k % n ? 1.0 : 0.5) / n;
                double area = (T[k + 1][i] - T[k + 1][0]) / (k ? 2 * (k + 1) : 1);
                if (k > 1) area -= (T[k - 1][i] - T[k - 1][0]) / (2 * (k - 1));
                q->running[i][j] += c * area;
                if (k > n - 3) q->last[n - k][j] = c;
            }
            if (i == j) continue;
            double ratio = ((i + j) % 2 ? -1 : 1) * (i % n ? 1.0 : 2.0) / (j % n ? 1.0 : 2.0);
            q->slope[i][j] = ratio / (q->t[i] - q->t[j]);
            q->slope[i][i] -= q->slope[i][j];
        }
    }
}


static double dot(const double *a, const double *b) {
    double sum = 0;
    for (int j = 0; j < ORDER; j++) sum += a[j] * b[j];
    return sum;
}


static double roughness(const quadrature *q, const double *v) {
    return fabs(dot(q->last[0], v)) + fabs(dot(q->last[1], v)) + fabs(dot(q->last[2], v));
}


/* Overwrites v with the u for which u' + rate * u = v, by Gaussian elimination. */
static void levin(const quadrature *q, const double *rate, double *v) {
    double a[ORDER][ORDER + 1];
    for (int i = 0; i < ORDER; i++) {
        for (int j = 0; j < ORDER; j++) a[i][j] = q->slope[i][j] + (i == j ? rate[i] : 0);
        a[i][ORDER] = v[i];
    }
    for (int k = 0; k < ORDER; k++) {
        int pivot = k;
        for (int i = k; i < ORDER; i++) if (fabs(a[i][k]) > fabs(a[pivot][k])) pivot = i;
        for (int j = k; j <= ORDER; j++) {
            double swapped = a[k][j];
            a[k][j] = a[pivot][j];
            a[pivot][j] = swapped;
        }
        for (int i = k + 1; i < ORDER; i++)
            for (int j = ORDER; j >= k; j--) a[i][j] -= a[i][k] / a[k][k] * a[k][j];
    }
    for (int i = ORDER - 1; i >= 0; i--) {
        v[i] = a[i][ORDER];
        for (int j = i + 1; j < ORDER; j++) v[i] -= a[i][j] * v[j];
        v[i] /= a[i][i];
    }
}


/* An antiderivative u on one panel. Where the exponent is steep it is by Levin's method. */
static measure across_panel(const quadrature *q, const wide *f, wide *u) {
    double top = f[0].e, bottom = top, peak = -INFINITY, sum = 0, largest = 0;
    double v[ORDER], drop[ORDER], rate[ORDER], size = 0, error, gentlest = INFINITY;
    int turns = 0;
    for (int j = 0; j < ORDER; j++) {
        top = fmax(top, f[j].e);
        bottom = fmin(bottom, f[j].e);
        largest = fmax(largest, fabs(f[j].m));
        sum += f[j].m;
        if (j == 0 || j == ORDER - 1) continue;
        double up = f[j].e - f[j - 1].e, down = f[j].e - f[j + 1].e;
        turns += up * down >= 0;
        if (up >= 0 && down >= 0) peak = fmax(peak, f[j].e + up + down);
    }
    int steep = isfinite(sum) && top - bottom > STEEP && !turns;
    for (int j = 0; j < ORDER; j++) {
        drop[j] = f[j].e - top;
        v[j] = steep ? f[j].m : f[j].m * exp(drop[j]);
    }
    if (steep) {
        for (int j = 0; j < ORDER; j++) {
            rate[j] = dot(q->slope[j], drop);
            gentlest = fmin(gentlest, fabs(rate[j]));
        }
        rate[drop[0] == 0 ? ORDER - 1 : 0] += 1e-11;  /* so that it is never singular */
        levin(q, rate, v);
        for (int j = 0; j < ORDER; j++) u[j] = (wide){v[j], f[j].e};
        size = fabs(v[drop[0] == 0 ? 0 : ORDER - 1]);
        error = roughness(q, v) + size * fmin(roughness(q, drop) * fmin(1, 100 / gentlest), 1);
        return (measure){log(size) + top, log(error) + top, 0};
    }
    for (int j = 0; j < ORDER; j++) {
        u[j] = (wide){isfinite(sum) ? dot(q->running[j], v) : sum, top};
        size += q->running[ORDER - 1][j] * fabs(v[j]);
    }
    error = log(roughness(q, v)) + top;
    /* Nodes may straddle a peak far higher than any of them. */
    if (top - bottom > STEEP) error = fmax(error, log(largest) + fmax(peak, top));
    return (measure){log(size) + top, error, 0};
}


/* The integral beyond the node `end` of an open panel, where a power law is an exponential. */
static wide beyond(const wide *f, const wide *u, int end, int final) {
    double decay = log(fabs(f[ORDER / 2].m / f[end].m)) + (f[ORDER / 2].e - f[end].e);
    if (f[end].m == 0 || !isfinite(f[end].m)) return wide_of(0);
    if (decay > 100 && u[0].e != u[ORDER - 1].e)
        return (wide){end ? -u[end].m : u[end].m, u[end].e};
    if (decay > 1e-6) return (wide){f[end].m / decay, f[end].e};
    int diverges = final && decay + 1e-15 * fabs(f[end].e) <= 1e-6;  /* and not by rounding alone */
    double factor = !diverges ? 1 : fabs(f[end].e) < 1e13 ? INFINITY : NAN;
    return (wide){f[end].m * factor, f[end].e};
}


/* The panels of level k on one side of its start: returns how many, and sets the first. */
static int stretch(const quadrature *q, int k, int step, int *first) {
    int start = q->places[k], end = start, count = 0;
    for (int i = k; i <= q->depth; i++) if ((q->places[i] - end) * step > 0) end = q->places[i];
    for (int i = 0; i < q->count; i++) {
        int p = step > 0 ? i : q->count - 1 - i, gap = q->mesh[p].gap;
        int inside = step > 0 ? start <= gap && gap < end : end <= gap && gap < start;
        if (inside && !count++) *first = p;
    }
    return count;
}


/* The running integral of level k, from its start in the direction `step`. */
static void sweep(quadrature *q, int k, int step, int final) {
    wide carry = wide_of(0), f[ORDER], u[ORDER];
    double so_far = -INFINITY;
    int p = 0, count = stretch(q, k, step, &p);
    for (; count--; p += step) {
        panel *here = &q->mesh[p];
        wide *inner[ORDER];
        for (int j = 0; j < ORDER; j++) {
            int node = step > 0 ? j : ORDER - 1 - j;
            double t = q->t[node], s = (here->left * (1 - t) + here->right * (1 + t)) / 2;
            point at = {here->anchor, here->unit * exp2(s)};
            inner[j] = q->inner + (p * ORDER + node) * q->depth;
            f[j] = q->levels[k].integrand(at.anchor + at.offset, at, inner[j], q->given);
            f[j].m *= step * at.offset * (here->right - here->left) * log(2) / 2;
            here->bad |= !(isfinite(f[j].m) && fabs(f[j].e) < 1e13);
        }
        measure found = across_panel(q, f, u);
        if (here->open == -step) carry = plus(carry, beyond(f, u, 0, final));
        if (isfinite(u[0].m)) carry = plus(carry, (wide){-u[0].m, u[0].e});
        for (int j = 0; j < ORDER; j++) inner[j][k] = plus(carry, u[j]);
        carry = inner[ORDER - 1][k];
        if (here->open == step) carry = plus(carry, beyond(f, u, ORDER - 1, final));
        found.so_far = so_far = wide_log(plus(wide_exp(so_far), wide_exp(found.size)));
        q->measures[k * q->count + p] = found;
        q->total = carry;
        q->size = so_far;
    }
}


/* Cuts the mesh back where an integrand overflows towards an open end. Returns whether it did. */
static int trim(quadrature *q) {
    int kept = 0, cut = 0, before = q->count;
    panel *mesh = q->mesh;
    for (int p = 0; p < before; p++) {
        int side = mesh[p].open, r = p;
        if (!side || mesh[p].bad != 1) continue;
        while (r >= 0 && r < before && mesh[r].bad) r -= side;
        if (r < 0 || r == before || mesh[r].open || mesh[r].gap != mesh[p].gap) continue;
        if (mesh[r].unit != mesh[p].unit) continue;
        cut = 1;
        if (fabs(mesh[r + side].right - mesh[r + side].left) > 0.3) {  /* its inner half may do */
            r += side;
            *(side > 0 ? &mesh[r].right : &mesh[r].left) = (mesh[r].left + mesh[r].right) / 2;
        }
        for (mesh[r].open = side; r != p;) mesh[r += side].bad = 2;
    }
    for (int p = 0; p < before; p++) if (mesh[p].bad < 2) mesh[kept++] = mesh[p];
    for (int p = 0; p < kept; p++) mesh[p].bad = 0;
    q->count = kept;
    return cut;
}


/* Sets the total, and marks the panels whose error shows in it. Returns how many, or -1. */
static int on_mesh(quadrature *q, int final) {
    int marked = 0;
    free(q->inner);
    free(q->measures);
    q->inner = calloc((size_t)q->count * ORDER * q->depth, sizeof *q->inner);
    q->measures = calloc((size_t)q->count * q->depth, sizeof *q->measures);
    if (!q->inner || !q->measures) return -1;
    for (int k = 0; k < q->depth; k++) {
        sweep(q, k, -1, final);
        sweep(q, k, 1, final);
        if (trim(q)) return on_mesh(q, final);
    }
    for (int p = 0; p < q->count; p++) q->mesh[p].share = -INFINITY;
    for (int k = q->depth - 1; k >= 0; k--)
        for (int step = -1; step <= 1; step += 2) {
            const measure *found = q->measures + k * q->count;
            double later = k == q->depth - 1 ? -q->size : -INFINITY;
            for (int first = 0, i = stretch(q, k, step, &first); i--;) {
                int p = first + i * step;
                panel *here = &q->mesh[p];
                double reach = fmax(here->share - found[p].so_far, later);
                if (i) later = fmax(later, here->share - found[p - step].so_far);
                if (!here->split && found[p].error + reach > log(1e-13)) marked += here->split = 1;
                if (found[p].size + reach > here->share)
                    here->share = fmin(found[p].size + reach, 0);
            }
        }
    return marked;
}


static void halve(quadrature *q, int all) {
    int old = q->count;
    for (int p = 0; p < old; p++) q->count += all || q->mesh[p].split;
    for (int to = q->count; old--;) {
        panel whole = q->mesh[old];
        int split = all || whole.split;
        whole.split = 0;
        q->mesh[--to] = whole;
        if (!split) continue;
        q->mesh[to].left = whole.right = (whole.left + whole.right) / 2;
        q->mesh[to].open = whole.open > 0;
        whole.open = -(whole.open < 0);
        q->mesh[--to] = whole;
    }
}


/* Panels that shrink towards every breakpoint and grow towards infinity. */
static int first_mesh(quadrature *q, const double *breaks, int n, const double *marks, int count) {
    static const double growing[] = {0, 0.5, 1, 1.5, 2, 3, 4, 6};
    double first = breaks[isinf(breaks[0]) != 0];
    double last = breaks[n - 1 - (isinf(breaks[n - 1]) != 0)];
    double span = fmax(last - first, fmax(fabs(first), fabs(last)));
    for (int gap = 0; gap < n - 1; gap++)
        for (int side = -1; side <= 1; side += 2) {
            double end = breaks[gap + (side > 0)], other = breaks[gap + (side < 0)];
            double length = isfinite(end - other) ? fabs(end - other) / 2 : span ? span : 1;
            double near = length;
            for (int i = 0; i < count; i++)
                if (marks[i] != end) near = fmin(near, fabs(end - marks[i]));
            int panels = isinf(end) ? 22 : 14 + (int)log2(length / near) / 4;
            if (q->count + panels > MAX_PANELS) return 0;
            for (int i = 0; i < panels; i++) {
                int out = side > 0 ? i : panels - 1 - i;
                double s[2];
                for (int k = out; k < out + 2; k++)
                    s[k - out] = isinf(end) ? (k < 8 ? growing[k] : 4 * k - 24)
                                            : (k < 3 ? -k : 8 - 4 * k);
                q->mesh[q->count++] = (panel){
                    isinf(end) ? other : end, isinf(end) ? side * length : -side * length,
                    s[side < 0], s[side > 0], gap, out == panels - 1 ? side : 0, 0, 0, 0};
            }
        }
    return 1;
}


static int refine(quadrature *q) {
    for (int i = 0; i < 60 && q->count <= MAX_PANELS && on_mesh(q, 0) > 0; i++) halve(q, 0);
    return on_mesh(q, 1) >= 0;
}


/* The total, if a mesh twice as fine confirms it. */
static wide confirmed_total(quadrature *q) {
    if (!refine(q)) return wide_of(NAN);
    wide rough = q->total;
    halve(q, 1);
    if (!refine(q)) return wide_of(NAN);
    double change = wide_log(wide_abs(plus(q->total, (wide){-rough.m, rough.e})));
    double allowed = fmax(wide_log(wide_abs(q->total)) + log(5e-11), q->size + log(1e-14));
    return (isinf(q->total.m) ? q->total.m == rough.m : change <= allowed) ? q->total
                                                                          : wide_of(NAN);
}


/* The last level integrated from its start to `upper`; NaN if it is not good to 1e-10. */
static wide integrate(double upper, int count, const double *roots, int depth, const level *levels,
                      const wide *given) {
    double marks[depth + 1 + count], breaks[depth + 1 + count], low = upper, high = upper;
    int places[depth + 1], known = depth + 1, n = 0;
    for (int k = 0; k <= depth; k++) {
        marks[k] = k < depth ? levels[k].start : upper;
        if (isnan(marks[k])) return wide_of(NAN);
        low = fmin(low, marks[k]);
        high = fmax(high, marks[k]);
    }
    if (marks[depth - 1] == upper) return wide_of(0);
    for (int i = 0; i < count; i++) {
        int fresh = 1;
        for (int k = 0; k <= depth; k++)
            fresh &= fabs(roots[i] - marks[k]) > 9e-16 * fabs(roots[i]);
        if (fresh) marks[known++] = roots[i];
    }
    for (double next = low; n == 0 || breaks[n - 1] < high; n++) {  /* in order, each once */
        breaks[n] = next;
        for (int k = 0; k <= depth; k++) if (marks[k] == next) places[k] = n;
        next = high;
        for (int i = 0; i < known; i++) if (marks[i] > breaks[n]) next = fmin(next, marks[i]);
    }
    quadrature q = {.levels = levels, .given = given, .depth = depth, .places = places};
    q.mesh = malloc(CAPACITY * sizeof *q.mesh);
    chebyshev_rule(&q);
    int ready = q.mesh && first_mesh(&q, breaks, n, marks, known);
    wide result = ready ? confirmed_total(&q) : wide_of(NAN);
    free(q.mesh);
    free(q.inner);
    free(q.measures);
    return result;
}


/* Second-order equations, u'' + pull u' = sink u, by Gragg, Bulirsch and Stoer's extrapolation. */
enum { STAGES = 7, MAX_STEPS = 50000, MAX_RETREATS = 20 };


typedef struct {
    void (*coefficients)(double y, point at, const double *given, double *pull, double *sink);
    const double *given;
    int count;
    const double *roots;
} second_order;


/* u and its derivative, both times exp(-log). */
typedef struct { double u[2], log; } solution_state;


/* The state a step later, and its error. */
static void extrapolated_step(const second_order *e, point at, double h, double *state, double *error) {
    double table[STAGES][2];
    for (int k = 1; k <= STAGES; k++) {
        double part = h / (2 * k), u = state[0], v = state[1], last[2] = {0, 0}, pull, sink;
        e->coefficients(at.anchor + at.offset, at, e->given, &pull, &sink);
        double p = u + part * v, q = v + part * (sink * u - pull * v);
        for (int i = 1; i <= 2 * k; i++) {
            point here = {at.anchor, at.offset + i * part};
            e->coefficients(here.anchor + here.offset, here, e->given, &pull, &sink);
            double next[2] = {u + 2 * part * q, v + 2 * part * (sink * p - pull * q)};
            last[0] = u + 2 * p + next[0], last[1] = v + 2 * q + next[1];
            u = p, v = q, p = next[0], q = next[1];
        }
        for (int c = 0; c < 2; c++) {
            double value = last[c] / 4;
            for (int j = 1; j < k; j++) {
                error[c] = (value - table[j - 1][c]) / (pow((double)k / (k - j), 2) - 1);
                table[j - 1][c] = value;
                value += error[c];
            }
            table[k - 1][c] = value;
        }
    }
    state[0] = table[STAGES - 1][0], state[1] = table[STAGES - 1][1];
}


static solution_state carry_solution(const second_order *e, point at, double end, solution_state state) {
    double span = end - at.offset, h = span / 16;
    for (int n = 0; n < MAX_STEPS && at.offset != end && at.offset + h != at.offset; n++) {
        double stop = end, u[2] = {state.u[0], state.u[1]}, error[2];
        for (int i = 0; i < e->count; i++) {
            double root = e->roots[i] - at.anchor;
            if ((root - at.offset) * (stop - root) > 0) stop = root;
        }
        double step = fabs(h) < fabs(stop - at.offset) ? h : stop - at.offset;
        extrapolated_step(e, at, step, u, error);
        double excess = 1e13 * (fabs(error[0]) / (fabs(u[0]) + fabs(u[1] * step)) +
                                fabs(error[1]) / (fabs(u[1]) + fabs(u[0] / span)));
        if (excess < 1) {
            double size = fmax(fabs(u[0]), fabs(u[1]));
            at.offset = step == h ? at.offset + step : stop;
            state.u[0] = u[0] / size, state.u[1] = u[1] / size, state.log += log(size);
        }
        if (step == h || !(excess < 1))
            h = step * fmin(fmax(0.8 * pow(excess, -1.0 / (2 * STAGES - 1)), 0.1), 2);
    }
    if (at.offset != end) state.u[0] = state.u[1] = NAN;
    return state;
}


/* A point towards an open end. The depth moves on to where its error will be far smaller. */
static point near_open_end(const second_order *e, double end, double inner, double reach, double *depth) {
    double gap = isinf(end) ? reach * exp(*depth) : fabs(inner - end) * exp(-*depth), pull, sink;
    point at = {end, inner > end ? gap : -gap};
    if (isinf(end)) at.anchor = 0, at.offset = end > 0 ? inner + gap : inner - gap;
    e->coefficients(at.anchor + at.offset, at, e->given, &pull, &sink);
    *depth += fmin(12 / (gap * (fabs(pull) + sqrt(fabs(sink)))), 0.4 + *depth / 2);
    return at;
}


/* u(x)/u(unit) or u'(x)/u(unit), where u meets the condition of the end at `start`.
   An open end is approached until the answer settles. */
static wide fundamental_solution(const second_order *e, int order, int start_is_open, int stop_is_open,
                     double start, double stop, double value, double slope, double unit, double x) {
    double way = stop > start ? 1 : -1, low = INFINITY, high = -INFINITY, places[2] = {unit, x};
    for (int i = 0; i < 2 + e->count; i++) {
        double p = way * (i < 2 ? places[i] : e->roots[i - 2]);
        if (way * start < p && p < way * stop) low = fmin(low, p), high = fmax(high, p);
    }
    if (low > high)
        low = high = isfinite(start + stop) ? way * (start + stop) / 2
                     : isfinite(start) ? way * start + 1 : isfinite(stop) ? way * stop - 1 : -1;
    double width = (isfinite(stop) ? way * stop : high) - (isfinite(start) ? way * start : low);
    double reach = width > 0 ? width / 2 : 0.5, depths[2] = {0.4, 0.4};
    int meets_stop = stop_is_open && (unit == stop || x == stop);
    wide last = wide_of(NAN);
    for (int retreat = 0; retreat < MAX_RETREATS; retreat++) {
        point at = {start, 0};
        if (start_is_open) at = near_open_end(e, start, way * low, reach, &depths[0]);
        solution_state state = {{value, way * slope}, 0}, found[2];
        for (int i = 0; i < 2; i++) {
            int which = i ^ (way * x < way * unit);
            if (places[which] != start && !(i == 1 && x == unit)) {
                int is_last = meets_stop && places[which] == stop;
                double end = (is_last ? way * high : places[which]) - at.anchor;
                state = carry_solution(e, at, end, state);
                at.offset = end;
                if (is_last) {
                    point to = near_open_end(e, stop, way * high, reach, &depths[1]);
                    at.anchor = to.anchor, at.offset = way * high - to.anchor;
                    state = carry_solution(e, at, to.offset, state);
                }
            }
            found[which] = state;
        }
        wide result = {found[1].u[order] / found[0].u[0], found[1].log - found[0].log};
        double change = fabs(last.m * exp(last.e - result.e) - result.m);
        if (!(start_is_open || meets_stop) || isnan(result.m) || change <= 2e-11 * fabs(result.m))
            return result;
        last = result;
    }
    return wide_of(NAN);
}
