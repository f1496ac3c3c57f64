/* Take a whole communication step with one evaluation, while the model is nearly linear.
 *
 * It is the exponential Euler step x + h φ(hJ) f(x), where φ(z) = (e^z − 1)/z. That is exact for a
 * linear model however fast its waves, and keeps steady states and conserved sums. The Jacobian J
 * is kept for as long as it predicts the derivative at the step's end. Any step that it does not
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

/* For the finite differences, relative to a state's scale. Less would let rounding errors into
 * the conserved sums. */
#define PERTURBATION 1e-3
#define MAX_TERMS 28 /* of φ's series; enough for a spectral radius up to 8/h */
#define TRUNCATION(s) mo_min(30 * (s)->tolerance, 3e-4) /* the error allowed in that series */
#define MAX_RELATIVE_ERROR 0.01 /* relative to the step's change */
#define SMALL_CHANGE 50         /* in tolerances; a step that changes more is always checked */
#define ROUNDING_SQUARED 1e-26  /* a squared change this small is rounding, and needs no check */
#define MAX_UNCHECKED_STEPS 7   /* small steps in a row, after one that passed the check */
#define BREAK_EVEN_STEPS 30     /* if a Jacobian serves fewer, the wait for the next is doubled */
#define MAX_BACKOFF 512         /* in steps; the wait is not doubled beyond this */

/* The matrices, by column. `used` lists the `count` states on which some derivative depends. */
typedef struct {
    int current, count, used[MODEL_STATES];
    double phi[MODEL_STATES][PADDED]; /* φ(hJ) − I */
    double jacobian[MODEL_STATES][PADDED];
} Matrices;

MO_INLINE void inverse_scales(const State *restrict s, const double *x, double *restrict scale) {
    EACH(i) scale[i] = 1 / mo_max(fabs(x[i]), s->nominal[i]);
}

MO_INLINE double scaled_norm_squared(const double *vector, const double *scale) {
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

/* Estimate J by forward differences. Returns 0 if the linear step must not be used. */
MO_INLINE int estimate_jacobian(const State *s, Matrices *m, Derivatives *f, const double *scale) {
    double values[MODEL_VALUES + 1], x[PADDED], base[PADDED] = {0}, perturbed[PADDED] = {0};
    int depends[PADDED] = {0}, is_used[MODEL_STATES];
    Fault trial_fault;
    trial_fault.raised = 0;
    memcpy(values, s->values, sizeof values);
    memcpy(values, s->linear.inputs, MODEL_INPUT_END * sizeof(double));
    EACH(i) x[i] = s->linear.x[i];
    f(&trial_fault, 0, values, x, base);
    m->count = 0;
    for (int j = 0; j < MODEL_STATES; j++) {
        x[j] += PERTURBATION / scale[j];
        f(&trial_fault, 0, values, x, perturbed);
        const double inverse = 1 / (x[j] - s->linear.x[j]);
        x[j] = s->linear.x[j];
        int any = 0;
        EACH(i) m->jacobian[j][i] = (perturbed[i] - base[i]) * inverse;
        EACH(i) any |= perturbed[i] != base[i], depends[i] |= perturbed[i] != base[i];
        if ((is_used[j] = any)) m->used[m->count++] = j;
    }
    /* A running total must stop exactly when its flow does, which an old J would not let it. */
    for (int j = 0; j < MODEL_STATES; j++)
        if (!is_used[j] && depends[j]) return 0;
    return !trial_fault.raised;
}

/* Compute the matrices at s->linear. Returns 0 if J is unusable or φ's series is too slow. */
MO_INLINE int linearise(const State *s, Matrices *m, Derivatives *f) {
    double scale[PADDED], terms[2][MODEL_STATES][PADDED];
    unsigned char rows[MODEL_STATES][MODEL_STATES], counts[MODEL_STATES];
    const double h = s->linear.step;
    inverse_scales(s, s->linear.x, scale);
    if (!estimate_jacobian(s, m, f, scale)) return 0;
    for (int k = 0; k < m->count; k++) {
        const int j = m->used[k];
        counts[j] = 0;
        for (int i = 0; i < MODEL_STATES; i++)
            if (m->jacobian[j][i] != 0) rows[j][counts[j]++] = (unsigned char)i;
        EACH(i) m->phi[j][i] = terms[0][j][i] = h / 2 * m->jacobian[j][i];
    }
    for (int order = 1; order < MAX_TERMS; order++) {
        double size = 0;
        for (int k = 0; k < m->count; k++) {
            const int j = m->used[k];
            double column[PADDED] = {0};
            for (int n = 0; n < counts[j]; n++) {
                const double factor = h / (order + 2) * m->jacobian[j][rows[j][n]];
                EACH(i) column[i] += terms[(order + 1) % 2][rows[j][n]][i] * factor;
            }
            EACH(i) m->phi[j][i] += terms[order % 2][j][i] = column[i];
            size += scaled_norm_squared(column, scale) / (scale[j] * scale[j]);
        }
        if (size < TRUNCATION(s) * TRUNCATION(s)) return 1;
    }
    return 0;
}

/* Discard the matrices, and back off exponentially if they did not repay their cost. */
static int drop_linearisation(Linearisation *linear) {
    const int doubled = linear->backoff < MAX_BACKOFF ? 2 * linear->backoff + 2 : MAX_BACKOFF;
    linear->wait = linear->backoff = linear->steps_taken >= BREAK_EVEN_STEPS ? 0 : doubled;
    linear->step = 0;
    linear->steps_taken = 0;
    return 0;
}

/* Step from s->x, whose derivative is dx. Returns 0, with s->x unchanged, if it is rejected. */
MO_INLINE int step_linearly(State *s, Matrices *m, Derivatives *f, const double *dx, double end) {
    Linearisation *linear = &s->linear;
    const double h = end - s->time;
    if (linear->step == 0) {
        if (linear->wait-- > 0) return 0;
        linear->step = h;
        linear->steps_taken = linear->unchecked_steps = m->current = 0;
        EACH(i) linear->x[i] = s->x[i];
        memcpy(linear->inputs, s->values, MODEL_INPUT_END * sizeof(double));
    }
    if (fabs(h - linear->step) > 1e-4 * h) return drop_linearisation(linear);
    if (!m->current && !(m->current = linearise(s, m, f))) return drop_linearisation(linear);

    double change[PADDED], next[PADDED], scale[PADDED];
    multiply(m, m->phi, dx, change);
    EACH(i) change[i] = h * (change[i] + dx[i]);
    EACH(i) next[i] = s->x[i] + change[i];
    inverse_scales(s, s->x, scale);
    const double size = scaled_norm_squared(change, scale), small = SMALL_CHANGE * s->tolerance;
    if (linear->unchecked_steps && size <= small * small) {
        linear->unchecked_steps--;
    } else if (size > ROUNDING_SQUARED) {
        double after[PADDED] = {0}, residual[PADDED];
        Fault trial_fault;
        trial_fault.raised = linear->unchecked_steps = 0;
        f(&trial_fault, end, s->values, next, after);
        multiply(m, m->jacobian, change, residual);
        EACH(i) residual[i] = h / 2 * ((after[i] - dx[i]) - residual[i]);
        const double error = scaled_norm_squared(residual, scale);
        if (trial_fault.raised ||
            !(error <= MAX_RELATIVE_ERROR * MAX_RELATIVE_ERROR * size + ROUNDING_SQUARED))
            return drop_linearisation(linear);
        if (error + TRUNCATION(s) * TRUNCATION(s) * size > s->tolerance * s->tolerance) return 0;
        linear->unchecked_steps = size > 1e-22 ? MAX_UNCHECKED_STEPS : 0;
    }
    linear->steps_taken += linear->steps_taken < BREAK_EVEN_STEPS;
    EACH(i) s->x[i] = next[i];
    s->time = end;
    return 1;
}

#endif
#endif
