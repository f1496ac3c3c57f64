/* What a solver carries from one step to the next. It holds no pointers. */
#ifndef PYCTL_STATE_H
#define PYCTL_STATE_H

#include "model.h"

/* Vectors are padded with zeros to whole registers. Sums go lane by lane in a fixed order, so
 * that every instruction set gives the same bits. */
#define LANES 8
#define PADDED ((MODEL_STATES / LANES + (MODEL_STATES % LANES || !MODEL_STATES)) * LANES)
#define EACH(i) for (int i = 0; i < PADDED; i++)

/* Of linear_step.h. Its matrices follow from the point at which they were made. */
typedef struct {
    double step;         /* that they are for; 0 if there are none */
    int served, trusted; /* steps taken with them, and how many more may go unchecked */
    int wait, patience;  /* steps until the next try, and the wait after that */
    double x[PADDED];
    double given[MODEL_INPUT_END + 1];
} Linearised;

typedef struct {
    double time;
    double tolerance;
    double step; /* the next one to try; 0 before the first */
    double rate; /* the fastest seen lately, in 1/s */
    int trusted; /* for how many more steps that rate may stand unmeasured */
    double x[PADDED];
    double nominal[PADDED];
    double values[MODEL_VALUES + 1];
    Linearised linear;
} State;

typedef void Derivatives(Fault *, double t, double *values, const double *x, double *dx);

MO_INLINE double lane_sum(const double *s) {
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]));
}

#endif
