/* Kutta's 3/8 rule with an embedded third-order estimate, and adaptive substeps.
 *
 * Error control alone lets a quiet model grow noise up to the tolerance, because nothing warns
 * of instability until then. So the step is also held inside the method's stability region, by
 * an estimate of the Jacobian's spectral radius, which does not depend on the amplitude.
 *
 * Both estimates need the derivative at the step's end. The next substep starts from that, but
 * the next communication step cannot, as the inputs change. So a last substep does without it
 * when a second-order estimate, which is free and pessimistic, already meets the tolerance.
 */
#ifndef PYCTL_INTEGRATOR_H
#define PYCTL_INTEGRATOR_H

#include "linear_step.h"

#define STABILITY_LIMIT 2.5  /* step * spectral radius; the region's axes reach 2.78 and 2.83 */
#define ROUNDING 1e-12       /* relative differences below this say nothing about the Jacobian */
#define ESTIMATE_LIFETIME 15 /* steps that may rely on one estimate of the spectral radius */
#define MAX_SUBSTEPS 1e8     /* in one communication step; beyond it, fail instead of hanging */
#define PROGRESS_CHECK 50000 /* substeps between two checks of that limit */

typedef struct {
    double k1[PADDED], k2[PADDED], k3[PADDED], k4[PADDED], k5[PADDED];
    double stage[PADDED], next[PADDED];
    Matrices matrices;
} Workspace;

typedef struct {
    double error;           /* relative to the tolerance; not finite if the step failed */
    double spectral_radius; /* 0 if the states change too little to estimate it */
} Estimate;

/* Take one step of h from s->x, whose derivative is k1, to w->next. */
MO_INLINE void take_stages(Fault *fault, State *restrict s, Workspace *restrict w, Derivatives *f,
                           double h) {
    const double t = s->time, third = h * (1.0 / 3);
    EACH(i) w->stage[i] = s->x[i] + third * w->k1[i];
    f(fault, t + third, s->values, w->stage, w->k2);
    EACH(i) w->stage[i] = (s->x[i] - third * w->k1[i]) + h * w->k2[i];
    f(fault, t + 2 * third, s->values, w->stage, w->k3);
    EACH(i) w->stage[i] = s->x[i] + h * (w->k1[i] - w->k2[i] + w->k3[i]);
    f(fault, t + h, s->values, w->stage, w->k4);
    EACH(i) w->next[i] = s->x[i] + h / 8 * (w->k1[i] + 3 * (w->k2[i] + w->k3[i]) + w->k4[i]);
}

/* Test whether the step agrees with the mean of its two middle stages, within the tolerance. */
MO_INLINE int passes_cheap_error_test(const State *restrict s, const Workspace *restrict w,
                                      double h) {
    double error[LANES] = {0};
    for (int base = 0; base < PADDED; base += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            const int i = base + lane;
            const double scale = 1 / mo_max(fabs(s->x[i]), s->nominal[i]);
            const double e = ((w->k1[i] - w->k2[i] - w->k3[i]) + w->k4[i]) * scale;
            error[lane] += e * e;
        }
    }
    return lane_sum(error) * (h / 8) * (h / 8) <= s->tolerance * s->tolerance;
}

/* Estimate the step's error and the spectral radius from k5, the derivative at its end. */
MO_INLINE Estimate estimate_error(Fault *fault, State *restrict s, Workspace *restrict w,
                                  Derivatives *f, double h) {
    f(fault, s->time + h, s->values, w->next, w->k5);
    double error[LANES] = {0}, state_change[LANES] = {0}, slope_change[LANES] = {0};
    for (int base = 0; base < PADDED; base += LANES) {
        for (int lane = 0; lane < LANES; lane++) {
            const int i = base + lane;
            const double scale = 1 / mo_max(fabs(s->x[i]), s->nominal[i]);
            const double e = w->k1[i] + 3 * (w->k3[i] - w->k2[i] + w->k4[i]) - 4 * w->k5[i];
            /* The last two derivatives share a time, so their difference is the Jacobian's. */
            const double dx = w->next[i] - w->stage[i], dk = w->k5[i] - w->k4[i];
            error[lane] += (e * scale) * (e * scale);
            state_change[lane] += (dx * scale) * (dx * scale);
            slope_change[lane] += (dk * scale) * (dk * scale);
        }
    }
    const double distance = lane_sum(state_change);
    Estimate estimate = {sqrt(lane_sum(error)) * (h / (24 * s->tolerance)), 0};
    if (fault->raised || !mo_finite(distance)) estimate.error = HUGE_VAL;
    if (distance > ROUNDING * ROUNDING)
        estimate.spectral_radius = sqrt(lane_sum(slope_change) / distance);
    return estimate;
}

/* Name the cause of a stall: an assertion just ahead if there is one, else the step size. */
static void report_stall(Fault *fault, State *s, const Workspace *w) {
    model_evaluate(fault, s->time + s->step, s->values, w->next);
    mo_fail(fault, "the solver stalled at %g s with substeps of %g s: the model is too stiff, "
                   "or its equations give no finite result", s->time, s->step);
}

/* Advance to `end`, by one linear step if that is accurate enough, and compute the outputs. */
MO_INLINE void integrate(Fault *fault, State *s, Workspace *w, Derivatives *f, double end) {
    double checked_at = s->time;
    int attempts = 0;
    f(fault, s->time, s->values, s->x, w->k1);
    if (!fault->raised && step_linearly(s, &w->matrices, f, w->k1, end)) s->unchecked_steps = 0;
    /* A tiny communication step before this one must not look like a stall. */
    s->step = s->step == 0 ? end - s->time : mo_max(s->step, 1e-9 * (end - s->time));
    while (s->time < end && !fault->raised) {
        /* Equal substeps, so that none is a sliver. */
        const double remaining = end - s->time;
        const int last = remaining <= s->step;
        const double h = last ? remaining : remaining / ceil(remaining / s->step);
        Fault trial_fault; /* A failed assertion at a stage only shortens the step. */
        trial_fault.raised = 0;
        take_stages(&trial_fault, s, w, f, h);
        if (last && s->unchecked_steps && !trial_fault.raised && passes_cheap_error_test(s, w, h)) {
            s->unchecked_steps--;
            s->time = end;
            EACH(i) s->x[i] = w->next[i];
            break;
        }
        const Estimate estimate = estimate_error(&trial_fault, s, w, f, h);

        double factor = 0.2;
        if (estimate.error < 1e6) {
            factor = mo_min(mo_max(0.9 / sqrt(sqrt(estimate.error + 1e-8)), 0.2), 5);
            s->spectral_radius = mo_max(estimate.error <= 1 ? estimate.spectral_radius : 0,
                                        0.98 * s->spectral_radius);
        }
        const int accepted =
            estimate.error <= (estimate.spectral_radius * h > 1.5 * STABILITY_LIMIT ? 1e-6 : 1);
        s->unchecked_steps = accepted && estimate.spectral_radius > 0 ? ESTIMATE_LIFETIME : 0;
        /* A step cut short by the end says nothing against the longer one planned. */
        s->step = accepted && factor > 1 ? mo_max(h * factor, s->step) : h * factor;
        if (s->step * s->spectral_radius > STABILITY_LIMIT)
            s->step = STABILITY_LIMIT / s->spectral_radius;
        if (accepted) {
            s->time = last ? end : s->time + h;
            EACH(i) s->x[i] = w->next[i];
            if (last) break;
            EACH(i) w->k1[i] = w->k5[i];
        }

        int stalled = !(s->time + s->step > s->time) || s->step < 1e-14 * remaining;
        if (++attempts == PROGRESS_CHECK) {
            stalled |= (s->time - checked_at) * (MAX_SUBSTEPS / PROGRESS_CHECK) < remaining;
            checked_at = s->time;
            attempts = 0;
        }
        if (stalled) report_stall(fault, s, w);
    }
    model_outputs(fault, s->time, s->values, s->x);
}

/* Advance to `end` and compute the outputs there, with the widest vectors that the CPU has. */
typedef void Kernel(Fault *, State *, Workspace *, double end);

#define DEFINE_KERNEL(name, attributes)                                                         \
    attributes static void derivatives_##name(Fault *fault, double t, double *restrict values,  \
                                              const double *restrict x, double *restrict dx) {  \
        model_derivatives(fault, t, values, x, dx);                                             \
    }                                                                                           \
    attributes static void kernel_##name(Fault *fault, State *s, Workspace *w, double end) {    \
        integrate(fault, s, w, derivatives_##name, end);                                        \
    }

DEFINE_KERNEL(baseline, )

#if defined(__x86_64__) && defined(__GNUC__) && !MODEL_IS_LARGE
#include <cpuid.h>

DEFINE_KERNEL(avx2, __attribute__((target("avx2"))))
DEFINE_KERNEL(avx512, __attribute__((target("avx512f,avx512dq,avx512vl"))))

/* `widest` caps the register width, in bits. __builtin_cpu_supports needs a constructor that
 * zig does not link, so ask the CPU, and ask the system which registers it saves. */
static Kernel *choose_kernel(int max_bits) {
    unsigned a, b, c, d, saved;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_OSXSAVE) || !(c & bit_AVX))
        return kernel_baseline;
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return kernel_baseline;
    const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    if (max_bits >= 512 && (b & avx512) == avx512 && (saved & 0xE6) == 0xE6) return kernel_avx512;
    if (max_bits >= 256 && (b & bit_AVX2) && (saved & 0x06) == 0x06) return kernel_avx2;
    return kernel_baseline;
}
#else
static Kernel *choose_kernel(int max_bits) {
    (void)max_bits;
    return kernel_baseline;
}
#endif

#endif
