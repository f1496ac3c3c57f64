/* A whole communication step from one evaluation, while the model changes little.
 *
 * It is the exponential Euler step x + h φ(hJ) f(x), where φ(z) = (e^z − 1)/z. That is exact for a
 * linear model however fast its waves, and keeps steady states and conserved sums. The Jacobian J
 * is kept for as long as it foretells the derivative at the step's end. Any step that it does not
 * suit is left to the Runge-Kutta method.
 */
#ifndef PYCTL_LINEAR_STEP_H
#define PYCTL_LINEAR_STEP_H

#include "state.h"

/* Beyond some 60 states the product costs as much as the evaluations that it saves. */
#if MODEL_STATES == 0 || MODEL_STATES > 56 || MODEL_USES_TIME

typedef struct {
    int current;
} Matrices;

MO_INLINE int step_linearly(State *s, Matrices *m, Derivatives *f, const double *dx, double end) {
    (void)s, (void)m, (void)f, (void)dx, (void)end;
    return 0;
}

#else

#define NUDGE 1e-3         /* of a state's scale; less would let rounding into the conserved sums */
#define MOST_TERMS 28      /* of φ's series; enough for rates up to 8/h */
#define TRUNCATION(s) mo_min(30 * (s)->tolerance, 3e-4) /* of that series */
#define MISMATCH 0.01      /* the error allowed, as a share of the step's change */
#define SMALL_CHANGE 50    /* in tolerances; a step that changes more is always checked */
#define AT_REST 1e-26      /* a squared change this small is rounding, and needs no check */
#define UNCHECKED_STEPS 7
#define WORTHWHILE_STEPS 30 /* of one J; after fewer, the wait for the next is doubled */
#define LONGEST_WAIT 512

/* By column. `used` lists the states on which some derivative depends. */
typedef struct {
    int current, count, used[MODEL_STATES];
    double phi[MODEL_STATES][PADDED]; /* φ(hJ) − I */
    double jacobian[MODEL_STATES][PADDED];
} Matrices;

MO_INLINE void scales_of(const State *restrict s, const double *x, double *restrict scale) {
    EACH(i) scale[i] = 1 / mo_max(fabs(x[i]), s->nominal[i]);
}

MO_INLINE double scaled_square(const double *vector, const double *scale) {
    double sums[LANES] = {0};
    for (int base = 0; base < PADDED; base += LANES)
        for (int lane = 0; lane < LANES; lane++) {
            const double part = vector[base + lane] * scale[base + lane];
            sums[lane] += part * part;
        }
    return lane_sum(sums);
}

MO_INLINE void multiply(const Matrices *m, const double (*matrix)[PADDED], const double *vector,
                        double *restrict product) {
    double sums[PADDED] = {0};
    for (int k = 0; k < m->count; k++) {
        const int j = m->used[k];
        EACH(i) sums[i] += matrix[j][i] * vector[j];
    }
    EACH(i) product[i] = sums[i];
}

MO_INLINE int find_jacobian(const State *s, Matrices *m, Derivatives *f, const double *scale) {
    double values[MODEL_VALUES + 1], x[PADDED], base[PADDED] = {0}, moved[PADDED] = {0};
    int depends[PADDED] = {0}, is_used[MODEL_STATES];
    Fault strayed;
    strayed.raised = 0;
    memcpy(values, s->values, sizeof values);
    memcpy(values, s->linear.given, MODEL_INPUT_END * sizeof(double));
    EACH(i) x[i] = s->linear.x[i];
    f(&strayed, 0, values, x, base);
    m->count = 0;
    for (int j = 0; j < MODEL_STATES; j++) {
        x[j] += NUDGE / scale[j];
        f(&strayed, 0, values, x, moved);
        const double inverse = 1 / (x[j] - s->linear.x[j]);
        x[j] = s->linear.x[j];
        int any = 0;
        EACH(i) m->jacobian[j][i] = (moved[i] - base[i]) * inverse;
        EACH(i) any |= moved[i] != base[i], depends[i] |= moved[i] != base[i];
        if ((is_used[j] = any)) m->used[m->count++] = j;
    }
    /* A running total must stop exactly when its flow does, which an old J would not let it. */
    for (int j = 0; j < MODEL_STATES; j++)
        if (!is_used[j] && depends[j]) return 0;
    return !strayed.raised;
}

/* Make the matrices for s->linear. Gives 0 if the model does not suit them there. */
MO_INLINE int linearise(const State *s, Matrices *m, Derivatives *f) {
    double scale[PADDED], terms[2][MODEL_STATES][PADDED];
    unsigned char rows[MODEL_STATES][MODEL_STATES], counts[MODEL_STATES];
    const double h = s->linear.step;
    scales_of(s, s->linear.x, scale);
    if (!find_jacobian(s, m, f, scale)) return 0;
    for (int k = 0; k < m->count; k++) {
        const int j = m->used[k];
        counts[j] = 0;
        for (int i = 0; i < MODEL_STATES; i++)
            if (m->jacobian[j][i] != 0) rows[j][counts[j]++] = (unsigned char)i;
        EACH(i) m->phi[j][i] = terms[0][j][i] = h / 2 * m->jacobian[j][i];
    }
    for (int order = 1; order < MOST_TERMS; order++) {
        double size = 0;
        for (int k = 0; k < m->count; k++) {
            const int j = m->used[k];
            double column[PADDED] = {0};
            for (int n = 0; n < counts[j]; n++) {
                const double factor = h / (order + 2) * m->jacobian[j][rows[j][n]];
                EACH(i) column[i] += terms[(order + 1) % 2][rows[j][n]][i] * factor;
            }
            EACH(i) m->phi[j][i] += terms[order % 2][j][i] = column[i];
            size += scaled_square(column, scale) / (scale[j] * scale[j]);
        }
        if (size < TRUNCATION(s) * TRUNCATION(s)) return 1;
    }
    return 0;
}

static int give_up_linear(Linearised *linear) {
    const int doubled = linear->patience < LONGEST_WAIT ? 2 * linear->patience + 2 : LONGEST_WAIT;
    linear->wait = linear->patience = linear->served >= WORTHWHILE_STEPS ? 0 : doubled;
    linear->step = 0;
    linear->served = 0;
    return 0;
}

/* From s->x, whose derivative is dx. Gives 0, and leaves the state, if the step is not taken. */
MO_INLINE int step_linearly(State *s, Matrices *m, Derivatives *f, const double *dx, double end) {
    Linearised *linear = &s->linear;
    const double h = end - s->time;
    if (linear->step == 0) {
        if (linear->wait-- > 0) return 0;
        linear->step = h;
        linear->served = linear->trusted = m->current = 0;
        EACH(i) linear->x[i] = s->x[i];
        memcpy(linear->given, s->values, MODEL_INPUT_END * sizeof(double));
    }
    if (fabs(h - linear->step) > 1e-4 * h) return give_up_linear(linear);
    if (!m->current && !(m->current = linearise(s, m, f))) return give_up_linear(linear);

    double change[PADDED], next[PADDED], scale[PADDED];
    multiply(m, m->phi, dx, change);
    EACH(i) change[i] = h * (change[i] + dx[i]);
    EACH(i) next[i] = s->x[i] + change[i];
    scales_of(s, s->x, scale);
    const double size = scaled_square(change, scale), small = SMALL_CHANGE * s->tolerance;
    if (linear->trusted && size <= small * small) {
        linear->trusted--;
    } else if (size > AT_REST) {
        double after[PADDED] = {0}, miss[PADDED];
        Fault strayed;
        strayed.raised = linear->trusted = 0;
        f(&strayed, end, s->values, next, after);
        multiply(m, m->jacobian, change, miss);
        EACH(i) miss[i] = h / 2 * ((after[i] - dx[i]) - miss[i]);
        const double error = scaled_square(miss, scale);
        if (strayed.raised || !(error <= MISMATCH * MISMATCH * size + AT_REST))
            return give_up_linear(linear);
        if (error + TRUNCATION(s) * TRUNCATION(s) * size > s->tolerance * s->tolerance) return 0;
        linear->trusted = size > 1e-22 ? UNCHECKED_STEPS : 0;
    }
    linear->served += linear->served < WORTHWHILE_STEPS;
    EACH(i) s->x[i] = next[i];
    s->time = end;
    return 1;
}

#endif
#endif
