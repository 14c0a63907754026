/* Numbers that do not overflow, and that carry a bound on their error. */


/* Whether x is 0, infinite, or within a factor `limit` of 1. */
static inline int moderate(double x, double limit) {
    return x == 0 || isinf(x) || (fabs(x) < limit && fabs(x) * limit > 1);
}


static const double ROUNDING = 1.12e-16;  /* of one operation, relative */


static const double TOLERANCE = 1e-10;  /* of the result, relative */


/* The number (m +- error) * exp(e +- slip). */
typedef struct { double m, e, error, slip; } wide;


static inline wide number(double m, double e, double error, double slip) {
    const wide a = {m, e, error, slip};
    return a;
}


static inline wide exact(double x) { return number(x, 0, 0, 0); }


static inline wide rounded(double x) { return number(x, 0, ROUNDING * fabs(x), 0); }


static inline double larger(double a, double b) { return a > b ? a : b; }


static inline double smaller(double a, double b) { return a < b ? a : b; }


/* What rounding takes from a + b (Knuth's two-sum). */
static inline double lost_in_sum(double a, double b) {
    const double sum = a + b, part = sum - a;
    return fabs((a - (sum - part)) + (b - part));
}


/* Whether a mantissa leaves room in the doubles for its error, and for sums. */
static inline int has_room(double m) { return fabs(m) > 1e-280 && fabs(m) < 1e280; }


/* The same number, with its size moved into the exponent. */
static wide rescaled(wide a) {
    const double size = larger(fabs(a.m), a.error);
    if (size == 0 || !isfinite(size)) return a;
    const double shift = log(size), e = a.e + shift;
    return number(a.m / size, e, a.error / size, a.slip + ROUNDING * (2 * fabs(shift) + fabs(e)));
}


/* a * b, or a / b for way -1, where a mantissa is 0, infinite or extreme. */
static wide extreme_product(wide a, wide b, int way) {
    const double first = fabs(a.m) + a.error, second = fabs(b.m) + b.error;
    if (first != 0 && second != 0 && !(way > 0 && has_room(first * second)))
        a = rescaled(a), b = rescaled(b);
    const double m = way > 0 ? a.m * b.m : a.m / b.m, e = a.e + way * b.e;
    const int sure_of_a = a.error < fabs(a.m) || a.error == 0;
    const int sure_of_b = b.error < fabs(b.m) || b.error == 0;
    if (!isfinite(m)) return exact(sure_of_a && sure_of_b ? m : NAN);
    if (way < 0 && !sure_of_b) return exact(NAN);
    const double error = way > 0 ? fabs(a.m) * b.error + a.error * (fabs(b.m) + b.error)
                                 : (a.error + fabs(m) * b.error) / (fabs(b.m) - b.error);
    if (m == 0 && error == 0) return exact(m);
    return number(m, e, error + 3 * ROUNDING * fabs(m), a.slip + b.slip + ROUNDING * fabs(e));
}


static inline wide times(wide a, wide b) {
    const double m = a.m * b.m;
    if (!has_room(m)) return extreme_product(a, b, 1);
    const double error = fabs(a.m) * b.error + a.error * (fabs(b.m) + b.error);
    const double lost = error == 0 ? fabs(fma(a.m, b.m, -m)) : ROUNDING * fabs(m);
    const double shift = a.e == 0 || b.e == 0 ? 0 : lost_in_sum(a.e, b.e);
    return number(m, a.e + b.e, error + lost, a.slip + b.slip + shift);
}


static inline wide over(wide a, wide b) {
    const double m = a.m / b.m;
    if (!has_room(m) || !has_room(a.m) || b.error >= fabs(b.m)) return extreme_product(a, b, -1);
    const double error = (a.error + fabs(m) * b.error) / (fabs(b.m) - b.error);
    const double lost = error == 0 && fma(m, b.m, -a.m) == 0 ? 0 : ROUNDING * fabs(m);
    return number(m, a.e - b.e, error + lost, a.slip + b.slip + lost_in_sum(a.e, -b.e));
}


/* A running integral times a weight. An exponent that meets its own negative, with the same
   slip, has been rounded alike both times, so the slips cancel too. */
static inline wide weighted(wide running, wide weight) {
    if (running.e == -weight.e && running.slip == weight.slip) running.slip = weight.slip = 0;
    return times(running, weight);
}


static inline wide negated(wide a) { return number(-a.m, a.e, a.error, a.slip); }


/* a times a power of two, which costs no rounding. */
static inline wide scaled(double factor, wide a) {
    if (!has_room(factor * a.m)) return extreme_product(a, exact(factor), 1);
    return number(factor * a.m, a.e, fabs(factor) * a.error, a.slip);
}


static inline wide squared(wide a) { return times(a, a); }


static inline wide raised(wide a, int n) {
    wide result = a;
    while (--n) result = times(result, a);
    return result;
}


/* m * exp(e), in two steps so that only the product need be in range. */
static inline double shifted(double m, double e) {
    if (m == 0 || e < -1500) return m * 0;
    if (fabs(e) < 700) return m * exp(e);
    const double half = exp(e / 2);
    return m * half * half;
}


/* The mantissa and the error of `a` against the exponent e, which may itself slip. */
static wide against(wide a, double e, double slip) {
    const double shift = a.e - e, size = fabs(a.m) + a.error;
    const double doubt = a.slip + slip + ROUNDING * (fabs(shift) + 4), m = shifted(a.m, shift);
    if (doubt > 1e-3 || a.error >= fabs(a.m))  /* beyond first order */
        return number(m, e, shifted(doubt > 1e-3 ? size : a.error + doubt * size, shift + doubt),
            slip);
    return number(m, e, fabs(m) * ((a.error + 1.001 * doubt * size) / fabs(a.m)), slip);
}


static wide unlike_sum(wide a, wide b) {
    if (!isfinite(a.m) || !isfinite(b.m)) return exact(a.m + b.m + 0 * (a.error + b.error));
    if (a.m == 0 && a.error == 0) return b;
    if (b.m == 0 && b.error == 0) return a;
    if (fabs(a.m) > 1e280 || fabs(b.m) > 1e280) a = rescaled(a), b = rescaled(b);
    const wide high = a.e < b.e ? b : a, low = against(a.e < b.e ? a : b, high.e, high.slip);
    const double m = high.m + low.m;
    if (low.error > 1e280) {  /* the exponents are too unsure to be compared */
        const double reach = larger(a.e + a.slip, b.e + b.slip);
        return number(0, reach, fabs(a.m) + a.error + fabs(b.m) + b.error, 0);
    }
    return number(m, high.e, high.error + low.error + ROUNDING * fabs(m), high.slip);
}


static inline wide plus(wide a, wide b) {
    const double m = a.m + b.m;
    if (a.e != b.e || a.slip + b.slip != 0 || !isfinite(m)) return unlike_sum(a, b);
    return number(m, a.e, a.error + b.error + lost_in_sum(a.m, b.m), 0);
}


static inline wide minus(wide a, wide b) { return plus(a, negated(b)); }


/* The difference of two values at one point. Exponents that are alike have slipped alike. */
static inline wide apart(wide a, wide b) {
    if (a.e != b.e || a.slip != b.slip || !isfinite(a.m - b.m)) return minus(a, b);
    return number(a.m - b.m, a.e, a.error + b.error + lost_in_sum(a.m, -b.m), a.slip);
}


static wide without_exponent(wide a) {
    if (!isfinite(a.m) || (a.m == 0 && a.error == 0)) return exact(a.m);
    wide plain = against(a, 0, 0);
    if (isinf(plain.m))
        return exact(isinf(shifted(larger(fabs(a.m) - a.error, 0), a.e - a.slip)) ? plain.m : NAN);
    if (fabs(plain.m) < 1e-300) plain.error += 1e-323;  /* the spacing of the least doubles */
    return plain;
}


/* The same number as a double and its error. */
static inline wide flat(wide a) { return a.e == 0 && a.slip == 0 ? a : without_exponent(a); }


/* The double, or NaN if it may miss the tolerance. Below the normal doubles there is none. */
static double trusted(wide a) {
    a = flat(a);
    return a.error <= TOLERANCE * fabs(a.m) || fabs(a.m) + a.error < 2.3e-308 ? a.m : NAN;
}


/* Whether rounding leaves the sign of `a` open. */
static inline int unsure(wide a) { return a.error >= fabs(a.m) && a.error != 0; }


/* One of two values. If the condition is in doubt, the other is within its error. */
static wide either(int holds, int in_doubt, wide yes, wide no) {
    const wide gap = in_doubt ? minus(yes, no) : exact(0), chosen = holds ? yes : no;
    if (!in_doubt || isnan(gap.m)) return chosen;
    return plus(chosen, number(0, gap.e, fabs(gap.m) + gap.error, gap.slip));
}


/* A place that is known to within `error`. It is kept as anchor + offset, so that the distance
   to a singular point at the anchor is not rounded away. */
typedef struct { double anchor, offset, anchor_error, offset_error; } point;


static inline wide position(point at) {
    const double y = at.anchor + at.offset;
    return number(y, 0, at.anchor_error + at.offset_error + ROUNDING * fabs(y), 0);
}


/* An anchor that cannot be told from the root is the root. */
static inline wide distance(point at, wide root) {
    root = flat(root);
    const double gap = at.anchor - root.m, doubt = at.anchor_error + root.error;
    if (fabs(gap) <= doubt && doubt <= 16 * ROUNDING * fabs(root.m))
        return number(at.offset, 0, at.offset_error, 0);
    const double d = gap + at.offset;
    return number(d, 0, doubt + at.offset_error + ROUNDING * (fabs(gap) + fabs(d)), 0);
}
