/* Support for generated code: Modelica's built-in functions, and the record of a failure. */
#ifndef PYCTL_MODELICA_H
#define PYCTL_MODELICA_H

#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#if defined(__GNUC__)
#define MO_INLINE static inline __attribute__((always_inline))
#else
#define MO_INLINE static inline
#endif

/* For code that seldom runs. In a large model, optimising it would take minutes. */
#if defined(__clang__) && MODEL_IS_LARGE
#define MO_COLD static __attribute__((optnone, noinline))
#else
#define MO_COLD static
#endif

typedef struct {
    int raised;
    char message[400];
} Fault;

/* The first fault is kept, since later ones tend to follow from it. */
static void mo_fail(Fault *fault, const char *format, ...) {
    if (fault->raised) return;
    va_list values;
    va_start(values, format);
    vsnprintf(fault->message, sizeof fault->message, format, values);
    va_end(values);
    fault->raised = 1;
}

/* Return an array offset after checking its bounds, or record a fault and return 0. */
MO_INLINE int mo_offset(Fault *fault, double offset, int size) {
    if (offset >= 0 && offset < size) return (int)offset;
    mo_fail(fault, "subscript %g is outside an array of %d elements", offset + 1, size);
    return 0;
}

/* isfinite is a call into MinGW's own library on Windows. */
MO_INLINE int mo_finite(double x) { return fabs(x) <= DBL_MAX; }
MO_INLINE double mo_min(double a, double b) { return a < b ? a : b; }
MO_INLINE double mo_max(double a, double b) { return a > b ? a : b; }
MO_INLINE double mo_sign(double x) { return (x > 0) - (x < 0); }

/* x^(-1/3) for a positive, normal x, to rounding. A call of cbrt would keep a loop scalar. */
MO_INLINE double mo_inverse_cbrt(double x) {
    uint64_t bits;
    double root;
    memcpy(&bits, &x, sizeof bits);
    /* The high word is nearly linear in log x, so a third of it gives a guess within 4 %. */
    bits = (0x553EF0FFu - (((bits >> 32) * 0x55555555u) >> 32)) << 32;
    memcpy(&root, &bits, sizeof root);
    /* Twice, the series of (1 - e)^(-1/3) up to the third power. */
    double e = 1 - (x * root) * (root * root);
    root += (root * e) * ((1.0 / 3 + e * (2.0 / 9)) + (e * e) * (14.0 / 81));
    e = 1 - (x * root) * (root * root);
    return root + (root * e) * ((1.0 / 3 + e * (2.0 / 9)) + (e * e) * (14.0 / 81));
}

/* x^n for a constant n from 0 to 15, which the compiler reduces to the products needed. */
MO_INLINE double mo_integer_power(double x, int n) {
    const double x2 = x * x, x4 = x2 * x2;
    return (n & 1 ? x : 1) * (n & 2 ? x2 : 1) * (n & 4 ? x4 : 1) * (n & 8 ? x4 * x4 : 1);
}

/* x^(p/q) for constants q of 1, 2 or 3 and p/q from -5 to 5. */
MO_INLINE double mo_rational_power(double x, int p, int q) {
    const int n = p < 0 ? -p : p;
    if (q < 3) {
        const double power = mo_integer_power(x, n / q) * (q == 2 ? sqrt(x) : 1);
        return p < 0 ? 1 / power : power;
    }
    const double root = mo_inverse_cbrt(x);
    const double power =
        p < 0 ? mo_integer_power(root, n)
              : mo_integer_power(x, n / 3) * mo_integer_power(x * root * root, n % 3);
    const double at_zero = p < 0 ? HUGE_VAL : 0;
    return x >= 2.3e-308 ? power : x >= 0 ? at_zero : NAN;
}

#endif
