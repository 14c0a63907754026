/* Second-order equations, u'' + pull u' = sink u, by Gragg, Bulirsch and Stoer's extrapolation. */


enum { STAGES = 7, MAX_STEPS = 50000, MAX_RETREATS = 20 };


/* A solution that changes by more e-folds than this, judged from a few samples, takes so many
   steps that their rounding would miss the tolerance. */
static const int MAX_STIFFNESS = 30000, SAMPLES = 3;


/* The error allowed in a step, and the change at which an open end has been neared enough. */
static const double STEP_ERROR = 1e-13, SETTLED = 1e-11;


typedef struct {
    void (*coefficients)(point at, const wide *given, wide *pull, wide *sink);
    void (*estimates)(point at, const wide *given, double *pull, double *sink);  /* no bounds */
    const wide *given;
    int count;
    const wide *roots;
} second_order;


/* u and its derivative, both times exp(-log), and their relative error. */
typedef struct { double u[2], log, error; } solution_state;


/* The steps of one solution, kept for the length of an integral that needs it at every node. */
typedef struct { double offset; solution_state state; } footprint;


typedef struct {
    footprint *steps;
    int count, room, ready;
    double anchor, from;  /* it can be trusted from this place on */
    double unsettled;     /* the relative error from its open end */
    solution_state unit;
    double unit_doubt;
} trail;


static inline trail no_trail(void) {
    const trail empty = {NULL, 0, 0, 0, 0, 0, 0, {{0, 0}, 0, 0}, 0};
    return empty;
}


/* If memory runs out the trail stays shorter, which costs only time. */
static void leave_footprint(trail *t, double offset, solution_state state) {
    if (t->count == t->room) {
        footprint *more = (footprint *)realloc(t->steps, (2 * t->room + 64) * sizeof(footprint));
        if (!more) return;
        t->steps = more, t->room = 2 * t->room + 64;
    }
    t->steps[t->count].offset = offset, t->steps[t->count++].state = state;
}


static void coefficients_at(const second_order *e, point at, double offset, wide *pull,
    wide *sink) {
    at.offset = offset, at.offset_error = ROUNDING * fabs(offset);
    e->coefficients(at, e->given, pull, sink);
    *pull = flat(*pull), *sink = flat(*sink);
}


static inline void estimates_at(const second_order *e, point at, double offset, double *pull,
    double *sink) {
    at.offset = offset;
    e->estimates(at, e->given, pull, sink);
    if (isfinite(*pull + *sink)) return;
    wide bounded_pull, bounded_sink;  /* a part may have overflowed */
    coefficients_at(e, at, offset, &bounded_pull, &bounded_sink);
    *pull = bounded_pull.m, *sink = bounded_sink.m;
}


/* The state a step later, and its error. Returns what the coefficients' errors add to u'. */
static double extrapolated_step(const second_order *e, point at, double h, double *state,
    double *error) {
    /* The ends are moved in by their rounding, to their own side of a jump. */
    const double in = copysign(4 * ROUNDING * (fabs(at.offset) + fabs(h)), h);
    double table[STAGES][2], pull[2 * STAGES + 1], sink[2 * STAGES + 1];
    wide end_pull, end_sink;
    estimates_at(e, at, at.offset + in, &pull[0], &sink[0]);
    coefficients_at(e, at, at.offset + h - in, &end_pull, &end_sink);
    for (int k = 1; k <= STAGES; k++) {
        const double part = h / (2 * k);
        for (int i = 1; i < 2 * k; i++)
            estimates_at(e, at, at.offset + i * part, &pull[i], &sink[i]);
        pull[2 * k] = end_pull.m, sink[2 * k] = end_sink.m;
        /* Changes are summed rather than values, since extrapolation magnifies their rounding. */
        double u = 0, v = 0, last[2] = {0, 0};
        double p = part * state[1], q = part * (sink[0] * state[0] - pull[0] * state[1]);
        for (int i = 1; i <= 2 * k; i++) {
            const double value = state[0] + p, slope = state[1] + q;
            const double next[2] =
                {u + 2 * part * slope, v + 2 * part * (sink[i] * value - pull[i] * slope)};
            last[0] = u + 2 * p + next[0], last[1] = v + 2 * q + next[1];
            u = p, v = q, p = next[0], q = next[1];
        }
        for (int c = 0; c < 2; c++) {
            double value = last[c] / 4;
            for (int j = 1; j < k; j++) {
                error[c] = (value - table[j - 1][c])
                    * ((double)(k - j) * (k - j) / (j * (2 * k - j)));
                table[j - 1][c] = value;
                value += error[c];
            }
            table[k - 1][c] = value;
        }
    }
    state[0] += table[STAGES - 1][0], state[1] += table[STAGES - 1][1];
    return fabs(h) * (end_sink.error * fabs(state[0]) + end_pull.error * fabs(state[1]));
}


static solution_state carry_solution(const second_order *e, point at, double end,
                                     solution_state state, trail *record) {
    const double span = end - at.offset;
    double h = span, stiffness = 0, pull, sink;
    for (int i = 0; i < SAMPLES; i++) {
        estimates_at(e, at, at.offset + span * (i + 0.5) / SAMPLES, &pull, &sink);
        stiffness += fabs(span) / SAMPLES * (fabs(pull) + sqrt(fabs(sink)));
    }
    if (stiffness > MAX_STIFFNESS) h = 0;
    else if (stiffness > 1) h /= smaller(stiffness, 8);
    for (int n = 0; n < MAX_STEPS && at.offset != end && at.offset + h != at.offset; n++) {
        double stop = end, u[2] = {state.u[0], state.u[1]}, error[2];
        for (int i = 0; i < e->count; i++) {
            const double root = flat(e->roots[i]).m - at.anchor;
            if (span > 0 ? at.offset < root && root < stop : stop < root && root < at.offset)
                stop = root;
        }
        const int whole = fabs(h) < fabs(stop - at.offset);
        const double next = whole ? at.offset + h : stop, step = next - at.offset;
        const double noise = extrapolated_step(e, at, step, u, error);
        /* A small slope may grow, so it is held to its own size. One that sets out from 0 at a
           kink never meets that, and is let off for a step too short to count. */
        const int let_off = state.u[1] == 0 && (u[1] == 0 || fabs(step) < STEP_ERROR * fabs(span));
        const double slope = fabs(u[1]) + fabs(let_off ? u[0] / span : state.u[1]);
        const double missed =
            fabs(error[0]) / (fabs(u[0]) + fabs(u[1] * step)) + fabs(error[1]) / slope;
        const double excess = missed / (STEP_ERROR + noise / slope);
        if (excess < 1) {
            const double size = larger(fabs(u[0]), fabs(u[1])), log_size = log(size);
            /* The estimate is of the last stage but one, which is several times worse. */
            state.error += missed / 4 + noise / slope + 16 * ROUNDING +
                lost_in_sum(state.log, log_size);
            state.u[0] = u[0] / size, state.u[1] = u[1] / size, state.log += log_size;
            at.offset = next;
            if (record) leave_footprint(record, next, state);
            if (state.error > TOLERANCE) break;
        }
        if (whole || !(excess < 1))
            h = step * fmin(fmax(0.8 * pow(excess, -1.0 / (2 * STAGES - 1)), 0.1), 2);
    }
    if (at.offset != end) state.u[0] = state.u[1] = NAN;
    return state;
}


/* A point towards an open end. The depth moves on to where its error will be far smaller. */
static point near_open_end(const second_order *e, double end, double inner, double reach,
    double *depth) {
    const point edge = {0, inner, 0, 0};
    wide pull, sink;
    coefficients_at(e, edge, inner, &pull, &sink);
    reach = fmin(reach, 8 / fabs(pull.m));  /* a strong pull forgets the start within a short way */
    const double gap = isinf(end) ? reach * exp(*depth) : fabs(inner - end) * exp(-*depth);
    point at = {end, inner > end ? gap : -gap, 0, 0};
    if (isinf(end)) at.anchor = 0, at.offset = end > 0 ? inner + gap : inner - gap;
    coefficients_at(e, at, at.offset, &pull, &sink);
    *depth += fmin(12 / (gap * (fabs(pull.m) + sqrt(fabs(sink.m)))), 0.4 + *depth / 2);
    return at;
}


/* u or u' at a place that is `doubt` from where it should be. */
static wide read_off(const second_order *e, solution_state state, int order, double place,
    double doubt) {
    double change = fabs(state.u[1]);
    if (order && doubt != 0) {
        const point at = {place, 0, 0, 0};
        wide pull, sink;
        coefficients_at(e, at, 0, &pull, &sink);
        change = fabs(sink.m * state.u[0] - pull.m * state.u[1]);
    }
    const double error = (state.error + ROUNDING) * fabs(state.u[order]) + change * doubt;
    return number(state.u[order], state.log, error, 0);
}


/* u(x)/u(unit) or u'(x)/u(unit), from the last footprint before x. */
static wide along_trail(const second_order *e, int order, trail *t, double way, double unit,
    wide x) {
    const double end = x.m - t->anchor;
    int low = 0, high = t->count;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        *(way * t->steps[middle].offset <= way * end ? &low : &high) = middle;
    }
    const point at = {t->anchor, t->steps[low].offset, 0, 0};
    solution_state state = t->steps[low].state, base = t->unit;
    if (end != at.offset) state = carry_solution(e, at, end, state, high == t->count ? t : NULL);
    /* The steps before both places scale both alike, except the last few. */
    const double common = smaller(state.error, base.error);
    state.error += smaller(common, 10 * STEP_ERROR) - common + t->unsettled, base.error -= common;
    return over(read_off(e, state, order, x.m, x.error + ROUNDING * fabs(end)),
                read_off(e, base, 0, unit, t->unit_doubt));
}


/* u(x)/u(unit) or u'(x)/u(unit), where u meets the condition of the end at `start`. `numbers`
   are start, stop, the value and the slope at the start, unit and x. An open end is approached
   until the answer settles. */
static wide fundamental_solution(const second_order *e, int order, int start_is_open,
                                 int stop_is_open, const wide *numbers, trail *t) {
    const wide own = flat(numbers[0]), value = flat(numbers[2]), slope = flat(numbers[3]);
    const wide asked[2] = {flat(numbers[4]), flat(numbers[5])};
    const double start = own.m, stop = flat(numbers[1]).m, unit = asked[0].m, x = asked[1].m;
    const double way = stop > start ? 1 : -1;
    if (stop_is_open && (unit == stop || x == stop)) t = NULL;
    if (t && t->ready && way * x >= way * t->from)
        return along_trail(e, order, t, way, unit, number(x, 0, asked[1].error + own.error, 0));
    double low = INFINITY, high = -INFINITY;
    for (int i = 0; i < 2 + e->count; i++) {
        const double p = way * (i < 2 ? asked[i].m : flat(e->roots[i - 2]).m);
        if (way * start < p && p < way * stop) low = fmin(low, p), high = fmax(high, p);
    }
    if (low > high)
        low = high = isfinite(start + stop) ? way * (start + stop) / 2
                     : isfinite(start) ? way * start + 1 : isfinite(stop) ? way * stop - 1 : -1;
    const double width = (isfinite(stop) ? way * stop : high)
        - (isfinite(start) ? way * start : low);
    const double reach = width > 0 ? width / 2 : 0.5;
    const double start_error = (value.error == 0 ? 0 : value.error / fabs(value.m)) +
                               (slope.error == 0 ? 0 : slope.error / fabs(slope.m));
    const int meets_stop = stop_is_open && (unit == stop || x == stop);
    double depths[2] = {0.4, 0.4};
    wide last = exact(NAN);
    for (int retreat = 0; retreat < MAX_RETREATS; retreat++) {
        point at = {start, 0, 0, 0};
        if (start_is_open) at = near_open_end(e, start, way * low, reach, &depths[0]);
        solution_state state = {{value.m, way * slope.m}, 0, start_error};
        wide found[2];
        if (t) {
            t->count = t->ready = 0, t->anchor = at.anchor, t->unsettled = 0;
            t->from = !start_is_open ? start : way * x < way * unit ? x : unit;
            leave_footprint(t, at.offset, state);
        }
        for (int i = 0; i < 2; i++) {
            const int which = i ^ (way * x < way * unit);
            const double place = asked[which].m;
            const int is_last = meets_stop && place == stop;
            if (place != start && !(i == 1 && x == unit)) {
                const double end = (is_last ? way * high : place) - at.anchor;
                state = carry_solution(e, at, end, state, t);
                at.offset = end;
                if (is_last) {
                    const point to = near_open_end(e, stop, way * high, reach, &depths[1]);
                    at.anchor = to.anchor, at.offset = way * high - to.anchor;
                    state = carry_solution(e, at, to.offset, state, NULL);
                }
            }
            const double doubt = asked[which].error + own.error + ROUNDING * fabs(at.offset);
            if (t && which == 0) t->unit = state, t->unit_doubt = place == start ? 0 : doubt;
            found[which] =
                read_off(e, state, which * order, place, place == start || is_last ? 0 : doubt);
        }
        wide result = over(found[1], found[0]);
        if (isnan(result.m)) return result;
        if (t) t->ready = t->count && !start_is_open;
        if (!(start_is_open || meets_stop)) return result;
        const double change = fabs(shifted(last.m, last.e - result.e) - result.m);
        last = result;
        result.error += change;
        if (!(change <= SETTLED * fabs(result.m))) continue;
        /* The ratio tells whether the start is forgotten only if the places are well apart. */
        if (t && t->count && (order || fabs(result.e + log(fabs(result.m))) > 0.1)) {
            t->ready = unit != start && x != start, t->unsettled = change / fabs(result.m);
            if (t->ready) return along_trail(e, order, t, way, unit, asked[1]);
        }
        return result;
    }
    return exact(NAN);
}
