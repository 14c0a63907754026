/* An integral and the running integrals inside it, refined together on one mesh. */


/* A panel is divided if its error is over the first share of the result. If the result then has
   an error over the second, as when it cancels, the share is lowered to the third. */
static const double DEFECT = 1e-13, AMPLE_ERROR = 2e-12, LEAST_DEFECT = 1e-15;


/* Rounds enough to halve a panel down to rounding, beside a graded end. */
enum { MAX_ROUNDS = 120 };


typedef struct {
    wide start;  /* the running integral from here is passed to later levels */
    wide (*integrand)(point at, const wide *inner, const wide *given, void *trails,
        double *watched);
    int needs;   /* the last earlier level that it uses, or -1 */
    /* A letter for each watched value: b for the argument of a bump, z where a zero matters.
       Capitals may recur for ever, so they are followed only where the integrand counts. */
    const char *watches;
} level;


typedef struct {
    mesh panels;
    const level *levels;
    const wide *given;
    void *trails;       /* of the solutions in the integrands */
    const int *places;  /* the breakpoint of each level's start, then of the upper limit */
    wide *inner;        /* the earlier levels at one node */
    wide total;
    double size;
} nest;


/* The breakpoints between which level k and all later ones are needed. */
static void extent(const nest *q, int k, int *low, int *high) {
    *low = *high = q->places[k];
    for (int i = k; i <= q->panels.depth; i++) {
        if (q->places[i] < *low) *low = q->places[i];
        if (q->places[i] > *high) *high = q->places[i];
    }
}


static void place_nodes(panel *p) {
    const double middle = (p->left + p->right) / 2, half = (p->right - p->left) / 2;
    if (p->graded) {
        const double centre = p->unit * exp2(middle);
        /* Neighbours share their end nodes to the last bit, and so their exponents there. */
        p->offsets[0] = p->unit * exp2(p->left), p->offsets[ORDER - 1] = p->unit * exp2(p->right);
        for (int j = 1; j <= ORDER / 2; j++) {
            const double ratio = exp2(half * NODES[j]);
            p->offsets[j] = centre * ratio, p->offsets[ORDER - 1 - j] = centre / ratio;
        }
    } else {
        for (int j = 0; j < ORDER; j++) {
            const double s = (p->left * (1 - NODES[j]) + p->right * (1 + NODES[j])) / 2;
            /* A node on the anchor is moved off it by less than rounding, to its side of a jump. */
            p->offsets[j] = p->unit * (s == 0 ? ROUNDING / 64 * middle : s);
        }
    }
    p->placed = 1;
}


/* Level k on one panel, for a sweep in the direction `step`. */
static void evaluate(nest *q, panel *p, int k, int step, int at_nodes) {
    const level *own = &q->levels[k];
    const double half = step * (p->right - p->left) / 2 * (p->graded ? log(2.0) : 1);
    const double misplaced = p->stretch + ROUNDING * (p->graded ? 3 + fabs(half) : 2);
    double watched[MAX_WATCHED], seen[MAX_WATCHED][ORDER];
    piece *out = &p->pieces[k];
    wide f[ORDER];
    if (!p->placed) place_nodes(p);
    for (int j = 0; j < ORDER; j++) {
        const int node = step > 0 ? j : ORDER - 1 - j;
        const double offset = p->offsets[node], jacobian = half * (p->graded ? offset : p->unit);
        const double doubt = j % (ORDER - 1) ? misplaced : p->stretch + 2 * ROUNDING;
        const point at = {p->anchor, offset, p->anchor_error, doubt * fabs(offset)};
        for (int i = 0; i <= own->needs; i++) q->inner[i] = p->pieces[i].running[node];
        f[j] = times(own->integrand(at, q->inner, q->given, q->trails, watched),
                     number(jacobian, 0, misplaced * fabs(jacobian), 0));
        for (int i = 0; own->watches[i]; i++) seen[i][j] = watched[i];
    }
    /* An exact zero has no exponent of its own, and must not look like a cliff in the others. */
    for (int j = 1; j < ORDER; j++) if (f[j].m == 0 && f[j].error == 0) f[j].e = f[j - 1].e;
    for (int j = ORDER - 1; j--;) if (f[j].m == 0 && f[j].error == 0) f[j].e = f[j + 1].e;
    across_panel(f, at_nodes, out);
    if (p->open) beyond(f, p->open == step ? ORDER - 1 : 0, out);
    out->singular = out->hides = 0;
    if (!p->graded && p->left * p->right == 0) {
        const int end = (p->left == 0) == (step > 0) ? 0 : ORDER - 1;
        beside_anchor(f[end], f[end ? end - 1 : 1], out);
    }
    for (int i = 0; own->watches[i]; i++) {
        const char kind = own->watches[i];
        if (kind == 'b' || kind == 'B' ? hides_bump(seen[i]) : hides_zero(seen[i], p->graded))
            out->hides |= kind == 'b' || kind == 'z' ? 2 : 1;
    }
}


static inline double log_of_sum(double a, double b) {
    const double high = larger(a, b), gap = smaller(a, b) - high;
    return gap > -10 ? high + log1p(exp(gap)) : high;  /* shares need few digits */
}


/* What lies beyond an open panel. A tail that still grows at its furthest diverges. */
static wide rest_of(const panel *p, const piece *own) {
    double furthest;
    if (!own->grows || open_edge(p, &furthest) != furthest) return own->rest;
    return exact(own->grows == 2 ? NAN : own->grows * INFINITY);
}


/* The first panel of level k from its start in the direction `step`. Sets the gap past its last. */
static panel *sweep_start(const nest *q, int k, int step, int *stop) {
    int low, high;
    extent(q, k, &low, &high);
    const int gap = q->places[k] - (step < 0);
    panel *p = step > 0 ? q->panels.first : q->panels.last;
    *stop = step > 0 ? high : low - 1;
    if (gap == *stop) return NULL;
    while (p->gap != gap) p = neighbour(p, step);
    return p;
}


/* The running integral of level k. Only panels whose inputs have changed are evaluated. */
static void sweep(nest *q, int k, int step) {
    const int depth = q->panels.depth;
    wide carry = exact(0);
    double so_far = -INFINITY;
    int stop, low = 0, high = 0;
    if (k < depth - 1) extent(q, k + 1, &low, &high);
    for (panel *p = sweep_start(q, k, step, &stop); p && p->gap != stop; p = neighbour(p, step)) {
        piece *own = &p->pieces[k];
        const int at_nodes = low <= p->gap && p->gap < high, fresh = own->fresh;
        if (!fresh) evaluate(q, p, k, step, at_nodes);
        if (p->open == -step) carry = plus(carry, rest_of(p, own));
        const wide after = plus(carry, own->gain);
        if (at_nodes && !(fresh && carry.m == own->before.m && carry.e == own->before.e &&
                          carry.error == own->before.error)) {
            const wide base = apart(carry, own->local[0]);
            own->running[step > 0 ? 0 : ORDER - 1] = carry;
            own->running[step > 0 ? ORDER - 1 : 0] = after;
            for (int j = 1; j < ORDER - 1; j++)
                own->running[step > 0 ? j : ORDER - 1 - j] = plus(base, own->local[j]);
            for (int i = k + 1; i < depth; i++) if (q->levels[i].needs >= k) p->pieces[i].fresh = 0;
        }
        own->fresh = 1, own->before = carry, carry = after;
        if (p->open == step) carry = plus(carry, rest_of(p, own));
        if (p->open == -step || (p->open && k == depth - 1))
            so_far = log_of_sum(so_far, log(fabs(own->rest.m)) + own->rest.e);
        own->so_far = so_far = log_of_sum(so_far, own->size);
        q->total = carry, q->size = so_far;
    }
}


/* Marks what one level needs of a panel, whose errors reach the result times exp(reach). */
static int mark(panel *p, piece *own, double reach, double allowed) {
    /* Where the integrand vanishes nothing seems to count, so look there too, but not for ever. */
    const int counts = own->size + reach > allowed ||
        (own->size == -INFINITY && !p->graded && !own->broken);
    const int fails = own->defect + reach > allowed;
    if (fails && own->bounded_only) {
        own->wanted = 1, own->fresh = 0;
        return 1;
    }
    /* One or two nodes may have hit a singular point. More mean that there is no value. */
    const int hit = own->broken == 1 || own->broken == 2;
    if ((fails || hit || own->hides > !counts) && divisible(p)) p->split = 1, p->singular |=
        own->singular;
    return p->split || p->lengthen;
}


/* Passes shares from the outside in, and marks the panels whose error shows in the result. */
static int assess(nest *q, double allowed) {
    int marked = 0;
    for (panel *p = q->panels.first; p; p = p->next) p->share = -INFINITY;
    for (int k = q->panels.depth - 1; k >= 0; k--)
        for (int step = -1; step <= 1; step += 2) {
            double later = k == q->panels.depth - 1 ? -q->size : -INFINITY;
            int stop;
            panel *first = sweep_start(q, k, step, &stop), *p = first;
            while (p && neighbour(p, step) && neighbour(p, step)->gap != stop) p =
                neighbour(p, step);
            for (; p; p = p == first ? NULL : neighbour(p, -step)) {
                piece *own = &p->pieces[k];
                const double before = p == first ? -INFINITY
                    : neighbour(p, -step)->pieces[k].so_far;
                const double reach =
                    fmax(p->share - larger(before, own->so_far - own->spread), later);
                double furthest;  /* what lies past the end of a sweep reaches only later panels */
                if (p->open && own->rest_defect + (p->open == step ? later : reach) > allowed)
                    p->lengthen |= open_edge(p, &furthest) != furthest;
                marked |= mark(p, own, reach, allowed);
                if (p != first) later = fmax(later, p->share - before);
                if (own->size + reach > p->share) p->share = smaller(own->size + reach, 0);
                if (own->broken) p->share = 0;  /* an earlier level may be too rough for it */
            }
        }
    return marked;
}


static wide refined_total(nest *q) {
    mesh *m = &q->panels;
    double allowed = log(DEFECT);
    for (int round = 0; round < MAX_ROUNDS && m->count <= MAX_PANELS && !m->failed; round++) {
        for (int k = 0; k < m->depth; k++) {
            sweep(q, k, -1);
            sweep(q, k, 1);
            if (trim(m, k)) k = -1;
        }
        if (!assess(q, allowed)) {
            if (!(q->total.error > AMPLE_ERROR * fabs(q->total.m))) return q->total;
            if (!assess(q, allowed = log(LEAST_DEFECT))) return q->total;
        }
        for (panel *p = m->first, *next; p && !m->failed; p = next) {
            next = p->next;
            if (p->lengthen) lengthen(m, p);
            if (p->split) divide(m, p);
        }
    }
    return exact(NAN);
}


/* Puts `place` among the sorted `breaks`, unless it is there. Returns their number. */
static int with_break(wide *breaks, int count, wide place) {
    int i = 0;
    while (i < count && breaks[i].m < place.m) i++;
    if (i < count && breaks[i].m == place.m) {
        breaks[i].error = larger(breaks[i].error, place.error);
        return count;
    }
    for (int j = count; j > i; j--) breaks[j] = breaks[j - 1];
    breaks[i] = place;
    return count + 1;
}


/* The limits, and the roots between them. Returns their number, or 0 if a limit is NaN. */
static int breakpoints(const nest *q, wide upper, int count, const wide *roots, wide *breaks,
    int *places) {
    const int depth = q->panels.depth;
    int n = 0;
    for (int k = 0; k <= depth; k++) {
        const wide limit = flat(k < depth ? q->levels[k].start : upper);
        if (isnan(limit.m + limit.error)) return 0;
        n = with_break(breaks, n, limit);
    }
    for (int i = 0; i < count; i++) {
        const wide root = flat(roots[i]);
        int fresh = breaks[0].m < root.m && root.m < breaks[n - 1].m;
        for (int j = 0; j < n; j++) {
            const point at = {breaks[j].m, 0, breaks[j].error, 0};
            fresh &= distance(at, root).m != 0;
        }
        if (fresh) n = with_break(breaks, n, root);
    }
    for (int k = 0; k <= depth; k++) {
        const double limit = flat(k < depth ? q->levels[k].start : upper).m;
        for (places[k] = 0; breaks[places[k]].m != limit;) places[k]++;
    }
    return n;
}


/* The last level integrated from its start to `upper`. The roots include 0. */
static wide integrate(wide upper, int count, const wide *roots, int depth, const level *levels,
                      const wide *given, void *trails) {
    const wide lower = flat(levels[depth - 1].start), end = flat(upper);
    if (lower.m == end.m) return exact(lower.error + end.error == 0 ? 0 : NAN);
    wide *breaks = (wide *)calloc(2 * depth + 1 + count, sizeof(wide)), result = exact(NAN);
    int *places = (int *)calloc(depth + 1, sizeof(int));
    nest q = {{NULL, NULL, 0, depth, 0}, levels, given, trails, places, NULL, {0, 0, 0, 0}, 0};
    const int n = breaks && places ? breakpoints(&q, upper, count, roots, breaks, places) : 0;
    if (n) {
        const double first = breaks[isinf(breaks[0].m) != 0].m;
        const double last = breaks[n - 1 - (isinf(breaks[n - 1].m) != 0)].m;
        const double span = larger(last - first, larger(fabs(first), fabs(last)));
        for (int gap = 0; gap < n - 1; gap++)
            add_gap(&q.panels, gap, breaks[gap], breaks[gap + 1], span > 0 ? span : 1);
        q.inner = breaks + depth + 1 + count;
        result = refined_total(&q);
    }
    while (q.panels.first) dropped(&q.panels, q.panels.first);
    free(breaks);
    free(places);
    return result;
}
