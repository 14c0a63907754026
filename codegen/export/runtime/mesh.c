/* The panels of a nest of integrals, and how they are divided. */


/* A ray towards a breakpoint first stops at 2^-NEAR of its length, and one towards infinity at
   2^FAR. Either is lengthened up to 2^+-FURTHEST while what lies beyond it matters. */
static const int MAX_PANELS = 4000, NEAR = 48, FAR = 64, FURTHEST = 900;


/* y = anchor + unit * s from left to right, or if it is graded, anchor + unit * 2^s. */
typedef struct panel {
    struct panel *previous, *next;
    double anchor, anchor_error, unit, left, right;
    double stretch;  /* the relative error in the length of its gap */
    double share;    /* the log of the share of the result that rests on it */
    int gap, graded, placed;
    int open;        /* the side, -1 or 1, on which it stops short of a breakpoint */
    int cut;         /* whether the integrand failed further out */
    int split, lengthen, singular;
    double offsets[ORDER];
    piece *pieces;   /* by level */
} panel;


typedef struct { panel *first, *last; int count, depth, failed; } mesh;


static inline panel *neighbour(const panel *p, int side) {
    return side > 0 ? p->next : p->previous;
}


static void forget(const mesh *m, panel *p) {
    p->placed = p->split = p->lengthen = p->singular = 0;
    for (int k = 0; k < m->depth; k++)
        p->pieces[k].fresh = p->pieces[k].wanted = p->pieces[k].broken = 0;
}


/* A panel like `model` on one side of `beside`, from s = near to far. It may fail, to `beside`. */
static panel *added(mesh *m, const panel *model, panel *beside, int side, double near, double far) {
    panel *p = (panel *)malloc(sizeof(panel) + m->depth * sizeof(piece));
    if (!p) return m->failed = 1, beside;
    *p = *model;
    p->pieces = (piece *)(p + 1), p->open = 0;
    p->left = side > 0 ? near : far, p->right = side > 0 ? far : near;
    p->previous = side > 0 ? beside : beside->previous;
    p->next = side < 0 ? beside : beside ? beside->next : NULL;
    *(p->previous ? &p->previous->next : &m->first) = p;
    *(p->next ? &p->next->previous : &m->last) = p;
    m->count++;
    forget(m, p);
    return p;
}


static void dropped(mesh *m, panel *p) {
    *(p->previous ? &p->previous->next : &m->first) = p->next;
    *(p->next ? &p->next->previous : &m->last) = p->previous;
    m->count--;
    free(p);
}


/* Graded panels from the edge of p, at 2^s, out to 2^stop, where the last is left open. */
static void add_ray(mesh *m, panel *p, int side, double s, double stop) {
    panel model = *p;
    model.graded = 1, p->open = 0;
    while (s != stop && !m->failed) {
        /* Widths are tuned. Far wells must show between nodes; power laws need few of them. */
        const double width =
            s > FAR || s < -NEAR ? 16 : s < -12 ? 8 : s < 0 || s >= 4 ? 4 : s < 2 ? 1 : 2;
        const double next = stop > s ? smaller(s + width, stop) : larger(s - width, stop);
        p = added(m, &model, p, side, s, next);
        s = next;
    }
    p->open = side;
}


/* One panel from each finite end of a gap to its middle, and a ray towards an infinite end. */
static void add_gap(mesh *m, int gap, wide lower, wide upper, double span) {
    const int finite = isfinite(lower.m) && isfinite(upper.m);
    const double length = finite ? upper.m / 2 - lower.m / 2 : span;
    const double stretch = finite ? (lower.error + upper.error) / (2 * length) : 0;
    for (int side = -1; side <= 1 && !m->failed; side += 2) {
        const wide end = side < 0 ? lower : upper;
        if (isinf(end.m)) continue;
        const panel model = {NULL, NULL, end.m, end.error, -side * length, 0, 0, stretch, 0,
                             gap, 0, 0, 0, 0, 0, 0, 0, {0}, NULL};
        panel *p = added(m, &model, m->last, 1, side > 0, side < 0);
        if (!finite && !m->failed) add_ray(m, p, -side, 0, FAR);
    }
}


/* Whether a panel is wide enough for its halves to have distinct nodes. */
static int divisible(const panel *p) {
    return fabs(p->right - p->left)
        > 64 * ROUNDING * (p->graded + larger(fabs(p->left), fabs(p->right)));
}


/* Halves a panel. One that keeps failing beside its anchor gives way to graded panels. */
static void divide(mesh *m, panel *p) {
    const double middle = (p->left + p->right) / 2, length = p->left + p->right;
    const int inward = p->graded ? 0 : p->left == 0 ? -1 : p->right == 0, singular = p->singular;
    forget(m, p);
    if (inward && (singular || length < 0.25)) {
        const double s = log2(length);
        const panel plain = *p;
        p->graded = 1, p->left = inward > 0 ? s : s - 4, p->right = inward > 0 ? s - 4 : s;
        if (singular || length < 0.0625) add_ray(m, p, inward, s - 4, -NEAR);
        else added(m, &plain, p, inward, length / 16, 0);
        return;
    }
    panel *other = added(m, p, p, 1, middle, p->right);
    other->open = p->open > 0, p->open = -(p->open < 0), p->right = middle;
}


/* The s at which an open panel stops, and how far it could go on. */
static double open_edge(const panel *p, double *furthest) {
    const double s = p->open > 0 ? p->right : p->left, inner = p->open > 0 ? p->left : p->right;
    const double size = log2(fabs(p->unit));
    *furthest = s > inner ? larger(s, floor(FURTHEST - larger(size, 0)))
                          : smaller(s, ceil(-FURTHEST - smaller(size, 0)));
    if (p->cut) *furthest = s;
    return s;
}


static void lengthen(mesh *m, panel *p) {
    double furthest;
    const double s = open_edge(p, &furthest);
    p->lengthen = 0;
    add_ray(m, p, p->open, s, s < furthest ? smaller(2 * s, furthest) : larger(2 * s, furthest));
}


/* Cuts the mesh back where level k fails towards an open end. Returns whether it did. */
static int trim(mesh *m, int k) {
    for (panel *end = m->first; end; end = end->next) {
        const int side = end->open;
        if (!side || !end->pieces[k].broken) continue;
        panel *p = end, *inner;
        while ((inner = neighbour(p, -side)) && inner->graded && inner->gap == p->gap &&
               inner->unit == p->unit && inner->pieces[k].broken) p = inner;
        const int sound = inner && inner->graded && inner->gap == p->gap && inner->unit == p->unit;
        if (!sound) continue;
        while (p != end) {
            panel *outer = end;
            end = neighbour(end, -side);
            dropped(m, outer);
        }
        if (fabs(p->right - p->left) > 0.3) {  /* its inner half may do */
            *(side > 0 ? &p->right : &p->left) = (p->left + p->right) / 2;
        } else {
            dropped(m, p);
            p = inner;
        }
        p->open = side, p->cut = 1;
        forget(m, p);
        return 1;
    }
    return 0;
}
