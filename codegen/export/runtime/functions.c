/* Functions of numbers that carry an error. */


static const double LIBM_ERROR = 4.5e-16;  /* two units in the last place */


/* Exponents are held below this, so that their sums and differences stay finite. */
static const double VAST = 1e100;


static inline wide wide_exp(wide a) {
    const wide x = flat(a);
    if (fabs(x.m) < VAST) return number(1, x.m, 0, x.error);
    if (isinf(a.m) || !(x.error < fabs(x.m) / 2)) return exact(isinf(a.m) ? exp(a.m) : NAN);
    return number(1, copysign(VAST, x.m), 0, VAST / 4);
}


static wide wide_expm1(wide a) {
    const wide x = flat(a);
    if (fabs(x.m) + x.error < 1e-280) return a;
    if (x.error > 1e-3 || !isfinite(x.m)) return minus(wide_exp(a), exact(1));
    const double m = expm1(-fabs(x.m)), error = LIBM_ERROR * -m + 1.001 * (1 + m) * x.error;
    return x.m > 0 ? times(number(-m, 0, error, 0), wide_exp(x)) : number(m, 0, error, 0);
}


static wide wide_log(wide a) {
    if (unsure(a)) return exact(NAN);
    const double part = log(a.m), m = part + a.e;
    if (!isfinite(m)) return exact(m);
    const double lost = 2 * ROUNDING * fabs(part) + lost_in_sum(part, a.e);
    return number(m, 0, a.error / (a.m - a.error) + a.slip + lost, 0);
}


static inline wide wide_abs(wide a) { return number(fabs(a.m), a.e, a.error, a.slip); }


static inline wide wide_sign(wide a) {
    return number(a.m > 0 ? 1 : a.m < 0 ? -1 : a.m, 0, unsure(a) ? 2 : 0, 0);
}


static wide wide_floor(wide a) {
    a = flat(a);
    const double reach = a.error == 0 ? 0 : a.error + ROUNDING * fabs(a.m);
    return number(floor(a.m), 0, reach == 0 ? 0 : floor(a.m + reach) - floor(a.m - reach), 0);
}


static wide wide_sqrt(wide a) {
    if (unsure(a)) return number(sqrt(fabs(a.m)), a.e / 2, sqrt(2 * a.error), a.slip / 2);
    const double m = sqrt(a.m);
    if (m == 0 || !isfinite(m)) return exact(m);
    const double lost = a.error == 0 && has_room(a.m) && fma(m, m, -a.m) == 0 ? 0 : ROUNDING * m;
    return number(m, a.e / 2, a.error / (2 * m - a.error / m) + lost, a.slip / 2);
}


/* A power beyond this goes into the exponent, where the quadrature can see how steep it is. */
static const double GENTLE_POWER = 8;


static wide wide_pow(wide a, wide power) {
    const wide p = flat(power);
    if (unsure(a)) {
        if (!(p.m > p.error)) return exact(NAN);
        return number(0, p.m * (a.e + log(2 * a.error)), 2, p.m * a.slip);
    }
    if (a.m == 0 || !isfinite(a.m) || !isfinite(p.m))
        return exact(unsure(p) ? NAN : pow(flat(a).m, p.m));
    if (a.m < 0 && p.error != 0) return exact(NAN);
    if (fabs(p.m) <= GENTLE_POWER && a.e == 0 && a.slip == 0 && a.error < 1e-6 * fabs(a.m)) {
        const double m = pow(a.m, p.m), lost = fabs(a.m) == 1 || p.m == 0 ? 0 : 2 * ROUNDING;
        const double by_power = p.error == 0 ? 0 : p.error * fabs(log(a.m));
        const double relative = 1.001 * fabs(p.m) * a.error / fabs(a.m) + by_power + lost;
        if (has_room(m)) return number(m, 0, relative * fabs(m), 0);
    }
    const wide size = wide_exp(times(p, wide_log(wide_abs(a))));
    return a.m > 0 ? size : times(exact(pow(-1, p.m)), size);
}


/* A value of libm, whose slope is at most `slope` near x. At 0 it is exact. */
static inline wide sloped(double value, double slope, wide x) {
    return number(value, 0, slope * x.error + (x.m == 0 ? 0 : LIBM_ERROR * fabs(value)), 0);
}


static inline wide wide_sin(wide a) {
    const wide x = flat(a);
    return sloped(sin(x.m), 1, x);
}


static inline wide wide_cos(wide a) {
    const wide x = flat(a);
    return sloped(cos(x.m), 1, x);
}


static inline wide wide_tanh(wide a) {
    const wide x = flat(a);
    const double value = tanh(x.m);
    return sloped(value, x.error < 1e-3 ? 1.01 * (1 - value * value) : fabs(x.m) < x.error + 40, x);
}


/* Any function of libm. Its error is how far it moves within the error of its argument. */
static wide applied(double (*function)(double), wide a) {
    const wide x = flat(a);
    const double value = function(x.m), step = x.error + 2 * ROUNDING * fabs(x.m);
    if (!isfinite(value))
        return exact(isinf(a.m) || (x.error == 0 && fabs(x.m) <= 1) ? value : NAN);
    if (isinf(x.m) && !isinf(a.m) && fabs(value) < 1e-300) return number(0, -690, 1, 0);
    double error = x.m == 0 && value == 1 ? 0 : 4 * LIBM_ERROR * fabs(value);
    if (x.error != 0)
        error += fmax(fabs(function(x.m + step) - value), fabs(function(x.m - step) - value));
    const int underflows = fabs(value) < 1e-300 && (value != 0 || fabs(x.m) > 2) && isfinite(x.m);
    return underflows ? times(number(value * 1e300, 0, 1e300 * error + 1e-22, 0), rounded(1e-300))
                      : number(value, 0, error, 0);
}


/* Beyond this cosh and sinh overflow, and are half of an exponential to every digit. */
static const double HYPERBOLIC_LIMIT = 700;


static wide wide_cosh(wide a) {
    return fabs(flat(a).m) < HYPERBOLIC_LIMIT ? applied(cosh, a)
        : scaled(0.5, wide_exp(wide_abs(a)));
}


static wide wide_sinh(wide a) {
    return fabs(flat(a).m) < HYPERBOLIC_LIMIT ? applied(sinh, a)
        : times(wide_sign(a), wide_cosh(a));
}


static wide wide_atan2(wide a, wide b) {
    const wide y = flat(a), x = flat(b);
    const double value = atan2(y.m, x.m), radius = hypot(x.m, y.m);
    if ((unsure(y) && x.m <= x.error) || (isinf(x.m) && isinf(y.m))) return exact(NAN);
    if (radius == 0 || isinf(radius)) return rounded(value);
    const double turn = (fabs(x.m) / radius * y.error + fabs(y.m) / radius * x.error) / radius;
    return number(value, 0, turn + LIBM_ERROR * fabs(value) + (y.m == 0 ? 0 : 1e-323), 0);
}


/* The most parameters of a series on one side, and the most terms. */
enum { MAX_PARAMETERS = 8, MAX_TERMS = 20000 };


typedef struct { int count; wide item[MAX_PARAMETERS]; } parameters;


static inline parameters no_parameters(void) {
    const parameters empty = {0, {{0, 0, 0, 0}}};
    return empty;
}


static inline parameters followed_by(parameters list, wide a) {
    list.item[list.count++] = flat(a);
    return list;
}


/* The series pFq, or NaN where it does not converge. */
static wide hypergeometric(parameters above, parameters below, wide z) {
    wide factor = exact(1), term = exact(1), total = exact(1);
    if (below.count == 1 && (above.count == 1 || above.count == 2) && z.m < 0) {
        const wide rest = minus(exact(1), z);  /* Kummer's transformation, or Pfaff's */
        factor = above.count == 1 ? wide_exp(z) : wide_pow(rest, negated(above.item[0]));
        z = above.count == 1 ? negated(z) : over(negated(z), rest);
        above.item[above.count - 1] = minus(below.item[0], above.item[above.count - 1]);
    }
    for (int k = 0; k < MAX_TERMS && isfinite(total.m) && total.e == 0; k++) {
        wide ratio = over(z, exact(k + 1));
        int settled = 1;
        for (int i = 0; i < above.count; i++) ratio = times(ratio, plus(above.item[i], exact(k)));
        for (int i = 0; i < below.count; i++) {
            ratio = over(ratio, plus(below.item[i], exact(k)));
            settled = settled && below.item[i].m + k > 0;
        }
        ratio = flat(ratio);
        term = flat(times(term, ratio));
        total = plus(total, term);
        const double rest = (fabs(term.m) + term.error) / (1 - fabs(ratio.m));
        if (settled && rest >= 0 && rest <= ROUNDING * fabs(total.m) + total.error / 16) {
            total.error += rest;
            return times(factor, total);
        }
    }
    return exact(NAN);
}
