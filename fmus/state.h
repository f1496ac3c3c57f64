/* The state that the solver carries from one step to the next. It holds no pointers. */
#ifndef PYCTL_STATE_H
#define PYCTL_STATE_H

#include "model.h"

/* Vectors are padded with zeros to whole registers. Sums go lane by lane in a fixed order, so
 * that every instruction set gives the same bits. */
#define LANES 8
#define PADDED ((MODEL_STATES / LANES + (MODEL_STATES % LANES || !MODEL_STATES)) * LANES)
#define EACH(i) for (int i = 0; i < PADDED; i++)

/* The linearisation of linear_step.h. Its matrices can be recomputed from this point. */
typedef struct {
    double step;         /* the step size of the matrices; 0 if there are none */
    int steps_taken;     /* with these matrices */
    int unchecked_steps; /* how many more steps may skip the error check */
    int wait, backoff;   /* steps until the next attempt, and the wait after the last failure */
    double x[PADDED];
    double inputs[MODEL_INPUT_END + 1]; /* the parameters and the inputs */
} Linearisation;

typedef struct {
    double time;
    double tolerance;
    double step;            /* the next substep to try; 0 before the first */
    double spectral_radius; /* of the Jacobian: the largest recent estimate, in 1/s */
    int unchecked_steps;    /* how many more steps may rely on that estimate */
    double x[PADDED];
    double nominal[PADDED];
    double values[MODEL_VALUES + 1];
    Linearisation linear;
} State;

typedef void Derivatives(Fault *, double t, double *values, const double *x, double *dx);

MO_INLINE double lane_sum(const double *s) {
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

#endif
