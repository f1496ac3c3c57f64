/* The master's inner loop: one call steps every pool and gate for many samples, through standard
 * FMI 2.0 functions.
 *
 * A pool steps before those that it feeds, and they take in what it really delivered. So no water
 * is made or lost when a pool cannot deliver what was requested, whichever way the water flows.
 * pyctl/cosim/stepper.py mirrors these structures, and fills in the topology from the Network.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "compiled_law.h"
#include "fmi2FunctionTypes.h"
#include "thread_pool.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define MAX_COUPLING_STEP 20.0 /* s, between a real gate and its pools */
#define MIN_COUPLING_STEP 0.02
#define LEVEL_PERTURBATION 1e-4 /* m, for the derivative of a gate's flow by a level */
#define NO_TAILWATER -1e3
#define MAX_LATERALS 256
#define POOLS_PER_BLOCK 8 /* that a thread takes at a time */
#define NONE -1

enum { INFLOW, OUTFLOW, POOL_INPUTS };
enum { LEVEL, OUTFLOW_VOLUME, SPILL_VOLUME, UPSTREAM_LEVEL, INFLOW_VOLUME, POOL_OUTPUTS };
enum { COMMAND, HEADWATER, TAILWATER, STUCK, GATE_INPUTS };
enum { PASSED_VOLUME, OPENING, DISCHARGE, GATE_OUTPUTS };

typedef struct {
    fmi2Component instance;
    fmi2SetRealTYPE *set_real;
    fmi2DoStepTYPE *do_step;
    fmi2GetRealTYPE *get_real;
    size_t output_count;     /* of the outputs that this FMU has */
    int slots[POOL_OUTPUTS]; /* the index in `values` of each of those */
    fmi2ValueReference inputs[GATE_INPUTS];
    fmi2ValueReference outputs[POOL_OUTPUTS];
    double values[POOL_OUTPUTS]; /* the outputs at the last communication point */
    double time;                 /* at which its last step began, on the study's clock */
    double first_warning;        /* that time, at the first call that returned a warning */
    int warnings, status;        /* their count; and the status of the last call that failed */
} Fmu;

/* The offtakes, outlets, inflows and spillways along a pool, which are in the pool's FMU. */
enum { OFFTAKE, OUTLET, SIDE_INFLOW, SPILLWAY };
typedef struct {
    size_t count;
    const fmi2ValueReference *orders, *volumes;
    const int *types, *columns; /* a column is its index in a row of the structures' tables */
    double *totals;             /* the volumes at the last communication point */
} Laterals;

typedef struct {
    Fmu pool;
    Fmu gate; /* at the pool's outlet; an ideal gate has no instance */
    Laterals laterals;
    int inlet, outlet; /* gates, and so columns of the flows */
    int parent, child; /* the units across those gates, or NONE */
    int end_column;    /* the outlet's column of the end shortfalls, or NONE */
    int stepped;
    double stuck;
    double tolerance; /* a smaller relative deficit in the outflow is the solver's error */
    double end_area, end_area_per_depth; /* of the water surface in the half cell at each end */
    double flow, offtake;                /* over this coupling step: requested, then delivered */
    double mean_flow, mean_offtake;      /* over the row */
} PoolUnit;

/* The tables have one row for each sample, and the step from `row` fills them. */
typedef struct {
    PoolUnit *units;
    int pools, gates, end_gates, structures; /* the widths of the tables */
    int has_real_gates;
    int failed; /* the unit whose FMU returned an error; negated and less 1 if it was the gate */
    int rolls_back; /* whether the FMUs may later be set to an earlier state */
    double origin;  /* the study's time at which the FMUs' clocks started */
    size_t row;
    const double *time;
    double *levels;   /* by pool, unless another width is named */
    double *flows;    /* by gate: requested on entry, then delivered */
    double *offtakes; /* requested on entry, then delivered */
    /* These four are written only where they are not 0, so they mostly take no memory. */
    double *deficits;       /* all outflow that was requested and not delivered */
    double *shortfalls;     /* the offtakes' and the end flow's part of that */
    double *end_shortfalls; /* by end gate: its part of that */
    double *spills;
    double *openings;
    double *upstream_levels; /* or null */
    const double *orders;    /* these two are by structure */
    double *structure_flows;
} Channel;

/* A control law, and the signals in its memory that it exchanges with the channel. */
typedef struct {
    ScalarSums step, track;
    double *memory, *levels, *inputs, *flows, *delivered;
    const double *sensor_levels;  /* by row and pool */
    const double *boundary_flows; /* as measured: by row, with `input_count` columns */
    const int64_t *input_gates;   /* the gate of each column, or NONE if the law ignores it */
    const int64_t *output_gates;
    int64_t input_count, output_count;
} Law;

enum { FAILED = -1, AS_REQUESTED, DEVIATED };

static size_t cell_of(const Channel *channel, int n) { return channel->row * (size_t)channel->pools + (size_t)n; }

static double *flows_now(const Channel *channel) { return channel->flows + channel->row * (size_t)channel->gates; }

static int has_failed(Fmu *fmu, fmi2Status status) {
    if (status == fmi2Warning && !fmu->warnings++) fmu->first_warning = fmu->time;
    if (status > fmi2Warning) fmu->status = (int)status;
    return status > fmi2Warning;
}

/* Returns 0 if a call fails, or an output is not finite. */
static int step_fmu(const Channel *channel, Fmu *fmu, const double *inputs, size_t count, double time,
                    double size) {
    double outputs[POOL_OUTPUTS], sum = 0;
    fmu->time = time;
    if (has_failed(fmu, fmu->set_real(fmu->instance, fmu->inputs, count, inputs)) ||
        has_failed(fmu, fmu->do_step(fmu->instance, time - channel->origin, size, !channel->rolls_back)) ||
        has_failed(fmu, fmu->get_real(fmu->instance, fmu->outputs, fmu->output_count, outputs)))
        return 0;
    for (size_t i = 0; i < fmu->output_count; i++) sum += fmu->values[fmu->slots[i]] = outputs[i];
    return fabs(sum) <= DBL_MAX;
}

static void gate_inputs(const Channel *channel, const PoolUnit *unit, double *inputs) {
    inputs[COMMAND] = flows_now(channel)[unit->outlet];
    inputs[HEADWATER] = unit->pool.values[LEVEL];
    inputs[TAILWATER] = unit->child == NONE ? NO_TAILWATER : channel->units[unit->child].pool.values[UPSTREAM_LEVEL];
    inputs[STUCK] = unit->stuck;
}

/* The rate in 1/s at which a real gate equalises the levels on its two sides; negative on failure.
 * It is high near zero head, where levels that are held for too long would overshoot. */
static double equalisation_rate(const Channel *channel, const PoolUnit *unit) {
    const Fmu *gate = &unit->gate;
    double inputs[GATE_INPUTS], base = 0, rate = 0;
    for (int perturbed = COMMAND; perturbed <= (unit->child == NONE ? HEADWATER : TAILWATER); perturbed++) {
        double flow;
        gate_inputs(channel, unit, inputs);
        if (perturbed != COMMAND) inputs[perturbed] += LEVEL_PERTURBATION;
        if (gate->set_real(gate->instance, gate->inputs, GATE_INPUTS, inputs) > fmi2Warning ||
            gate->get_real(gate->instance, &gate->outputs[DISCHARGE], 1, &flow) > fmi2Warning)
            return -1;
        const PoolUnit *side = perturbed == TAILWATER ? &channel->units[unit->child] : unit;
        const double area = side->end_area + side->end_area_per_depth * inputs[perturbed];
        if (perturbed == COMMAND) base = flow;
        else rate += fabs(flow - base) / LEVEL_PERTURBATION / area;
    }
    return rate;
}

/* Step the real gates, which sets the flows requested of the pools. Returns the step's size. */
static double step_gates(Channel *channel, double time, double remaining) {
    double size = MAX_COUPLING_STEP, inputs[GATE_INPUTS];
    for (int n = 0; n < channel->pools; n++) {
        if (!channel->units[n].gate.instance) continue;
        const double rate = equalisation_rate(channel, &channel->units[n]);
        channel->failed = -n - 1;
        if (!(rate >= 0)) return 0;
        if (rate * size > 0.5) size = fmax(0.5 / rate, MIN_COUPLING_STEP);
    }
    size = remaining / ceil(remaining / size * (1 - 1e-9));
    for (int n = 0; n < channel->pools; n++) {
        PoolUnit *unit = &channel->units[n];
        if (!unit->gate.instance) continue;
        const double before = unit->gate.values[PASSED_VOLUME];
        gate_inputs(channel, unit, inputs);
        channel->failed = -n - 1;
        if (!step_fmu(channel, &unit->gate, inputs, GATE_INPUTS, time, size)) return 0;
        unit->flow = (unit->gate.values[PASSED_VOLUME] - before) / size;
    }
    return size;
}

/* The part of a requested volume that a cumulative volume shows not to have been delivered. */
static double volume_deficit(const PoolUnit *unit, double requested, double before, double after) {
    const double deficit = requested - (after - before);
    const double rounding = (256 * DBL_EPSILON + 1e-4 * unit->tolerance) * fabs(after);
    const double threshold = rounding + (1e-11 + unit->tolerance) * requested;
    return requested > 0 && deficit > threshold ? fmin(deficit, requested) : 0;
}

static int set_lateral_orders(const Channel *channel, const PoolUnit *unit) {
    const Laterals *laterals = &unit->laterals;
    const double *row = channel->orders + channel->row * (size_t)channel->structures;
    double orders[MAX_LATERALS];
    for (size_t k = 0; k < laterals->count; k++) orders[k] = row[laterals->columns[k]];
    return unit->pool.set_real(unit->pool.instance, laterals->orders, laterals->count, orders) <= fmi2Warning;
}

/* Only an offtake can have a deficit: an outlet passes what its head gives. */
static int record_laterals(Channel *channel, PoolUnit *unit, size_t cell, double size, double share) {
    const Laterals *laterals = &unit->laterals;
    const size_t row = channel->row * (size_t)channel->structures;
    double totals[MAX_LATERALS];
    int outcome = AS_REQUESTED;
    if (unit->pool.get_real(unit->pool.instance, laterals->volumes, laterals->count, totals) > fmi2Warning)
        return FAILED;
    for (size_t k = 0; k < laterals->count; k++) {
        const size_t column = row + (size_t)laterals->columns[k];
        const int type = laterals->types[k];
        const double order = channel->orders[column], before = laterals->totals[k];
        const double deficit = type == OFFTAKE ? volume_deficit(unit, order * size, before, totals[k]) : 0;
        const int follows_level = type == OUTLET || type == SPILLWAY;
        const double flow = follows_level ? (totals[k] - before) / size : order - deficit / size;
        laterals->totals[k] = totals[k];
        channel->structure_flows[column] += share * flow;
        if (type == SPILLWAY && flow) channel->spills[cell] += share * flow;
        if (deficit) {
            channel->deficits[cell] += share * deficit / size;
            channel->shortfalls[cell] += share * deficit / size;
            outcome = DEVIATED;
        }
    }
    return outcome;
}

/* `share` is this step's part of the row. A deficit is split between the gate and the offtake. */
static int step_pool(Channel *channel, int n, double inflow, double time, double size, double share) {
    PoolUnit *unit = &channel->units[n];
    const size_t cell = cell_of(channel, n);
    const double inputs[POOL_INPUTS] = {inflow, unit->flow + unit->offtake};
    double *now = unit->pool.values;
    const double volume_out = now[OUTFLOW_VOLUME], spilled = now[SPILL_VOLUME], volume_in = now[INFLOW_VOLUME];
    /* An FMU that lacks these cumulative volumes is taken to pass what is requested. */
    now[OUTFLOW_VOLUME] += inputs[OUTFLOW] * size;
    now[INFLOW_VOLUME] += inputs[INFLOW] * size;
    if (unit->laterals.count && !set_lateral_orders(channel, unit)) return FAILED;
    if (!step_fmu(channel, &unit->pool, inputs, POOL_INPUTS, time, size)) return FAILED;
    const int outcome = unit->laterals.count ? record_laterals(channel, unit, cell, size, share) : AS_REQUESTED;
    if (outcome == FAILED) return FAILED;
    if (channel->upstream_levels) channel->upstream_levels[cell + (size_t)channel->pools] = now[UPSTREAM_LEVEL];
    if (now[SPILL_VOLUME] != spilled) channel->spills[cell] += share * (now[SPILL_VOLUME] - spilled) / size;
    if (inflow < 0 && unit->parent != NONE)
        channel->units[unit->parent].flow = fmin((now[INFLOW_VOLUME] - volume_in) / size, 0);

    const double deficit = volume_deficit(unit, inputs[OUTFLOW] * size, volume_out, now[OUTFLOW_VOLUME]);
    if (!deficit) return outcome;
    const double forward = fmax(unit->flow, 0);
    const double fraction = deficit / size / (forward + unit->offtake);
    const double end_flow = unit->end_column == NONE ? 0 : forward;
    channel->deficits[cell] += share * deficit / size;
    channel->shortfalls[cell] += share * fraction * (unit->offtake + end_flow);
    if (end_flow)
        channel->end_shortfalls[channel->row * (size_t)channel->end_gates + (size_t)unit->end_column] +=
            share * fraction * end_flow;
    unit->flow -= fraction * forward;
    unit->offtake *= 1 - fraction;
    return DEVIATED;
}

/* Step pool `first` after any pools whose reversed flows feed it. Returns 0 on failure. */
static int step_after_sources(Channel *channel, int first, double time, double size, double share) {
    PoolUnit *units = channel->units;
    int n = first;
    while (units[n].child != NONE && units[n].flow < 0) n = units[n].child;
    for (; !units[first].stepped; n = units[n].parent) {
        const int parent = units[n].parent;
        const double inflow = parent == NONE ? flows_now(channel)[units[n].inlet] : units[parent].flow;
        channel->failed = n;
        if (step_pool(channel, n, inflow, time, size, share) == FAILED) return 0;
        units[n].stepped = 1;
    }
    return 1;
}

static int step_with_real_gates(Channel *channel) {
    const int count = channel->pools;
    const double start = channel->time[channel->row], end = channel->time[channel->row + 1];
    PoolUnit *units = channel->units;
    double *flows = flows_now(channel), *offtakes = channel->offtakes + cell_of(channel, 0);

    for (int n = 0; n < count; n++) units[n].mean_flow = units[n].mean_offtake = 0;
    for (double time = start; time < end;) {
        for (int n = 0; n < count; n++) {
            units[n].flow = flows[units[n].outlet];
            units[n].offtake = offtakes[n];
            units[n].stepped = 0;
        }
        const double remaining = end - time;
        const double size = step_gates(channel, time, remaining);
        const double share = size / (end - start);
        if (!(size > 0)) return FAILED;
        for (int n = 0; n < count; n++)
            if (!units[n].stepped && !step_after_sources(channel, n, time, size, share)) return FAILED;
        for (int n = 0; n < count; n++) {
            units[n].mean_flow += share * units[n].flow;
            units[n].mean_offtake += share * units[n].offtake;
        }
        time = size == remaining ? end : time + size;
    }

    for (int n = 0; n < count; n++) {
        const size_t next = cell_of(channel, n) + (size_t)count;
        flows[units[n].outlet] = units[n].mean_flow;
        offtakes[n] = units[n].mean_offtake;
        channel->levels[next] = units[n].pool.values[LEVEL];
        if (units[n].gate.instance) channel->openings[next] = units[n].gate.values[OPENING];
    }
    return DEVIATED;
}

/* Step a pool between ideal gates. It reads the tables' flows, and leaves them as they are. */
static int step_between_ideal_gates(Channel *channel, int n) {
    PoolUnit *unit = &channel->units[n];
    const size_t cell = cell_of(channel, n);
    const double *flows = flows_now(channel), time = channel->time[channel->row];
    unit->flow = flows[unit->outlet];
    unit->offtake = channel->offtakes[cell];
    const int outcome = step_pool(channel, n, flows[unit->inlet], time, channel->time[channel->row + 1] - time, 1);
    channel->levels[cell + (size_t)channel->pools] = unit->pool.values[LEVEL];
    return outcome;
}

static int step_with_ideal_gates(Channel *channel) {
    int outcome = AS_REQUESTED;
    for (int n = 0; n < channel->pools; n++) {
        const int pool_outcome = step_between_ideal_gates(channel, n);
        if (pool_outcome == AS_REQUESTED) continue;
        channel->failed = n;
        if (pool_outcome == FAILED) return FAILED;
        flows_now(channel)[channel->units[n].outlet] = channel->units[n].flow;
        channel->offtakes[cell_of(channel, n)] = channel->units[n].offtake;
        outcome = DEVIATED;
    }
    return outcome;
}

static int block_count(const Channel *channel) { return (channel->pools + POOLS_PER_BLOCK - 1) / POOLS_PER_BLOCK; }

static int step_block(void *context, int block) {
    Channel *channel = context;
    for (int n = block * POOLS_PER_BLOCK; n < (block + 1) * POOLS_PER_BLOCK && n < channel->pools; n++)
        if (step_between_ideal_gates(channel, n) != AS_REQUESTED) return 0;
    return 1;
}

/* Set the present row's flows from its measurements. */
EXPORT void pyctl_step_law(const Channel *channel, const Law *law) {
    const double *measured = law->boundary_flows + channel->row * (size_t)law->input_count;
    double *flows = flows_now(channel);
    memcpy(law->levels, law->sensor_levels + cell_of(channel, 0), (size_t)channel->pools * sizeof(double));
    for (int64_t k = 0; k < law->input_count; k++)
        if (law->input_gates[k] != NONE) law->inputs[law->input_gates[k]] = measured[k];
    evaluate_sums(&law->step, law->memory);
    for (int64_t k = 0; k < law->output_count; k++) flows[law->output_gates[k]] = law->flows[law->output_gates[k]];
}

/* Apply the law's anti-windup, with the flows in `law->delivered`. */
EXPORT void pyctl_track(const Law *law) { evaluate_sums(&law->track, law->memory); }

EXPORT void pyctl_work(Channel *channel, ThreadPool *threads, int worker, int thread_count) {
    run_worker(threads, worker * block_count(channel) / thread_count, block_count(channel), step_block, channel);
}

/* Step up to the row `until`. `law` and `threads` may be null. With threads it gives up as soon as
 * a pool fails or has a deficit, and leaves the channel between two rows. */
EXPORT int pyctl_run(Channel *channel, size_t until, const Law *law, ThreadPool *threads) {
    int outcome = AS_REQUESTED;
    for (; channel->row < until; channel->row++) {
        if (law) pyctl_step_law(channel, law);
        if (threads) {
            if (!run_job(threads, block_count(channel), step_block, channel)) return DEVIATED;
            continue;
        }
        const int row_outcome = channel->has_real_gates ? step_with_real_gates(channel) : step_with_ideal_gates(channel);
        if (row_outcome == FAILED) return FAILED;
        outcome |= row_outcome;
        if (law && row_outcome == DEVIATED) {
            memcpy(law->delivered, flows_now(channel), (size_t)channel->gates * sizeof(double));
            pyctl_track(law);
        }
    }
    return outcome;
}
