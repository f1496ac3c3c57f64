/* The master's inner loop: one call steps every pool and gate for many samples, through standard
 * FMI 2.0 functions.
 *
 * A pool steps before those that it feeds, and they take in what it really delivered. So no water
 * is made or lost when a pool cannot give what was asked of it, whichever way the water goes.
 * pyctl/cosim/stepper.py mirrors these structures.
 */
#include <float.h>
#include <math.h>
#include <string.h>

#include "fmi2FunctionTypes.h"
#include "sums.h"
#include "team.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define LONGEST_EXCHANGE 20.0 /* s, between a real gate and its pools */
#define SHORTEST_EXCHANGE 0.02
#define PROBE 1e-4      /* m, to find how a gate's flow follows a level */
#define NO_TAILWATER -1e3
#define MOST_LATERALS 256
#define BLOCK 8 /* pools that a thread takes at a time */

enum { INFLOW, OUTFLOW, POOL_INPUTS };
enum { LEVEL, OUTFLOW_VOLUME, SPILL_VOLUME, UPSTREAM_LEVEL, INFLOW_VOLUME, POOL_OUTPUTS };
enum { COMMAND, ABOVE, BELOW, STUCK, GATE_INPUTS };
enum { PASSED_VOLUME, OPENING, DISCHARGE, GATE_OUTPUTS };

typedef struct {
    fmi2Component instance;
    fmi2SetRealTYPE *set_real;
    fmi2DoStepTYPE *do_step;
    fmi2GetRealTYPE *get_real;
    size_t output_count; /* of those that are read, which `places` puts among the values */
    int places[POOL_OUTPUTS];
    fmi2ValueReference inputs[GATE_INPUTS];
    fmi2ValueReference outputs[POOL_OUTPUTS];
    double values[POOL_OUTPUTS]; /* the outputs at the last communication point */
    double time;                 /* at which its last step began, on the study's clock */
    double first_warning;        /* that time, at the first of the calls that returned one */
    int warnings, status;        /* their count; and the status of the last call that failed */
} Fmu;

/* The offtakes, outlets, inflows and spillways along a pool, which are in its own FMU. */
enum { OFFTAKE, OUTLET, SIDE_INFLOW, SPILLWAY };
typedef struct {
    size_t count;
    const fmi2ValueReference *orders, *volumes;
    const int *kinds, *columns; /* a column is its place in a row of the structures' tables */
    double *totals;             /* the volumes at the last communication point */
} Laterals;

typedef struct {
    Fmu pool;
    Fmu gate; /* at the pool's outlet; an ideal gate has no instance */
    Laterals laterals;
    double stuck;
    double slack; /* a smaller share of the outflow that goes missing is the solver's error */
    double end_area, end_area_per_depth; /* of the water surface in the half cell at each end */
    double lack;                         /* volume asked for and not delivered, so far */
    double flow, offtake;                /* over this exchange: asked, and then delivered */
    double flow_sum, offtake_sum;        /* their means over the row */
} PoolUnit;

/* The tables have one row for each sample, and the step from `row` fills them. */
typedef struct {
    PoolUnit *units;
    int count;
    int real_gates;
    int structures;
    int failed; /* the unit whose FMU returned an error; negated and less 1 if it was the gate */
    int rolls_back; /* whether the FMUs may later be set to an earlier state */
    double origin;  /* the study's time at which the FMUs' own clocks started */
    size_t row;
    const double *time;
    double *levels;     /* count to a row, as are all but the flows */
    double *flows;      /* count + 1 to a row, the supply first: asked on entry, then delivered */
    double *offtakes;   /* asked on entry, then delivered */
    double *shortfalls; /* these two are written only when not 0, so they mostly take no memory */
    double *spills;
    double *openings;
    double *end_shortfalls; /* one to a row: the end flow's part of the last pool's shortfall */
    double *upstream_levels; /* or null */
    const double *orders;    /* these two have one value for each structure */
    double *structure_flows;
} Channel;

/* A control law, and the places in its memory of what it reads and gives. */
typedef struct {
    Sums command, after_shortage;
    double *memory, *levels, *given, *flows, *delivered; /* given: the supply and the end flow */
    const double *supply, *end_flow;                     /* as measured, by row */
    int64_t first, last;                                 /* the flows that it sets */
} Law;

enum { FAILED = -1, DELIVERED, FELL_SHORT };

static int failed(Fmu *fmu, fmi2Status status) {
    if (status == fmi2Warning && !fmu->warnings++) fmu->first_warning = fmu->time;
    if (status > fmi2Warning) fmu->status = (int)status;
    return status > fmi2Warning;
}

static int advance(const Channel *channel, Fmu *fmu, const double *inputs, size_t count, double time,
                   double size) {
    double read[POOL_OUTPUTS], sum = 0;
    fmu->time = time;
    if (failed(fmu, fmu->set_real(fmu->instance, fmu->inputs, count, inputs)) ||
        failed(fmu, fmu->do_step(fmu->instance, time - channel->origin, size, !channel->rolls_back)) ||
        failed(fmu, fmu->get_real(fmu->instance, fmu->outputs, fmu->output_count, read)))
        return 0;
    for (size_t i = 0; i < fmu->output_count; i++) sum += fmu->values[fmu->places[i]] = read[i];
    return fabs(sum) <= DBL_MAX;
}

static void gate_inputs(const Channel *channel, int n, double command, double *inputs) {
    const PoolUnit *unit = &channel->units[n];
    inputs[COMMAND] = command;
    inputs[ABOVE] = unit->pool.values[LEVEL];
    inputs[BELOW] = n + 1 < channel->count ? unit[1].pool.values[UPSTREAM_LEVEL] : NO_TAILWATER;
    inputs[STUCK] = unit->stuck;
}

/* The rate in 1/s at which a real gate evens out the water on its two sides; negative on failure.
 * It is high near zero head, where levels that are held for too long would overshoot. */
static double evening_rate(const Channel *channel, int n, double command) {
    const PoolUnit *unit = &channel->units[n];
    const Fmu *gate = &unit->gate;
    double inputs[GATE_INPUTS], base = 0, rate = 0;
    for (int moved = COMMAND; moved <= BELOW - (n + 1 == channel->count); moved++) {
        double flow;
        gate_inputs(channel, n, command, inputs);
        if (moved != COMMAND) inputs[moved] += PROBE;
        if (gate->set_real(gate->instance, gate->inputs, GATE_INPUTS, inputs) > fmi2Warning ||
            gate->get_real(gate->instance, &gate->outputs[DISCHARGE], 1, &flow) > fmi2Warning)
            return -1;
        const PoolUnit *side = unit + (moved == BELOW);
        if (moved == COMMAND) base = flow;
        else rate += fabs(flow - base) / PROBE / (side->end_area + side->end_area_per_depth * inputs[moved]);
    }
    return rate;
}

/* Step the real gates, which sets the flows that the pools are asked for. Gives the step's size. */
static double step_gates(Channel *channel, const double *commands, double time, double left) {
    double size = LONGEST_EXCHANGE, inputs[GATE_INPUTS];
    for (int n = 0; n < channel->count; n++) {
        if (!channel->units[n].gate.instance) continue;
        const double rate = evening_rate(channel, n, commands[n]);
        channel->failed = -n - 1;
        if (!(rate >= 0)) return 0;
        if (rate * size > 0.5) size = fmax(0.5 / rate, SHORTEST_EXCHANGE);
    }
    size = left / ceil(left / size * (1 - 1e-9));
    for (int n = 0; n < channel->count; n++) {
        PoolUnit *unit = &channel->units[n];
        if (!unit->gate.instance) continue;
        const double before = unit->gate.values[PASSED_VOLUME];
        gate_inputs(channel, n, commands[n], inputs);
        channel->failed = -n - 1;
        if (!advance(channel, &unit->gate, inputs, GATE_INPUTS, time, size)) return 0;
        unit->flow = (unit->gate.values[PASSED_VOLUME] - before) / size;
    }
    return size;
}

/* The volume, of one that was asked for, that a running total shows not to have been delivered. */
static double shortage(const PoolUnit *unit, double asked, double before, double after) {
    const double lack = asked - (after - before);
    const double rounding = (256 * DBL_EPSILON + 1e-4 * unit->slack) * fabs(after);
    return asked > 0 && lack > rounding + (1e-11 + unit->slack) * asked ? fmin(lack, asked) : 0;
}

static int order_laterals(const Channel *channel, const PoolUnit *unit) {
    const Laterals *laterals = &unit->laterals;
    const double *row = channel->orders + channel->row * (size_t)channel->structures;
    double orders[MOST_LATERALS];
    for (size_t k = 0; k < laterals->count; k++) orders[k] = row[laterals->columns[k]];
    return unit->pool.set_real(unit->pool.instance, laterals->orders, laterals->count, orders) <= fmi2Warning;
}

/* Only an offtake can fall short: an outlet passes what its head gives. */
static int book_laterals(Channel *channel, PoolUnit *unit, size_t cell, double size, double share) {
    const Laterals *laterals = &unit->laterals;
    const size_t row = channel->row * (size_t)channel->structures;
    double totals[MOST_LATERALS];
    int outcome = DELIVERED;
    if (unit->pool.get_real(unit->pool.instance, laterals->volumes, laterals->count, totals) > fmi2Warning)
        return FAILED;
    for (size_t k = 0; k < laterals->count; k++) {
        const size_t column = row + (size_t)laterals->columns[k];
        const int kind = laterals->kinds[k];
        const double order = channel->orders[column], before = laterals->totals[k];
        const double lack = kind == OFFTAKE ? shortage(unit, order * size, before, totals[k]) : 0;
        const int follows_level = kind == OUTLET || kind == SPILLWAY;
        const double flow = follows_level ? (totals[k] - before) / size : order - lack / size;
        laterals->totals[k] = totals[k];
        channel->structure_flows[column] += share * flow;
        if (kind == SPILLWAY && flow) channel->spills[cell] += share * flow;
        if (lack) {
            channel->shortfalls[cell] += share * lack / size;
            unit->lack += lack;
            outcome = FELL_SHORT;
        }
    }
    return outcome;
}

/* `share` is this step's part of the row. */
static int step_pool(Channel *channel, int n, double taken_in, double time, double size, double share) {
    PoolUnit *unit = &channel->units[n];
    const size_t cell = channel->row * (size_t)channel->count + (size_t)n;
    const double inputs[POOL_INPUTS] = {taken_in, unit->flow + unit->offtake};
    double *now = unit->pool.values;
    const double outflow = now[OUTFLOW_VOLUME], spill = now[SPILL_VOLUME], inflow = now[INFLOW_VOLUME];
    /* An FMU that keeps no such total is taken to pass what it is asked for. */
    now[OUTFLOW_VOLUME] += inputs[OUTFLOW] * size;
    now[INFLOW_VOLUME] += inputs[INFLOW] * size;
    if (unit->laterals.count && !order_laterals(channel, unit)) return FAILED;
    if (!advance(channel, &unit->pool, inputs, POOL_INPUTS, time, size)) return FAILED;
    const int along = unit->laterals.count ? book_laterals(channel, unit, cell, size, share) : DELIVERED;
    if (along == FAILED) return FAILED;
    if (channel->upstream_levels) channel->upstream_levels[cell + (size_t)channel->count] = now[UPSTREAM_LEVEL];
    if (now[SPILL_VOLUME] != spill) channel->spills[cell] += share * (now[SPILL_VOLUME] - spill) / size;
    if (n && inputs[INFLOW] < 0) unit[-1].flow = fmin((now[INFLOW_VOLUME] - inflow) / size, 0);

    const double lack = shortage(unit, inputs[OUTFLOW] * size, outflow, now[OUTFLOW_VOLUME]);
    if (!lack) return along;
    const double forward = fmax(unit->flow, 0);
    const double missed = lack / size / (forward + unit->offtake);
    const double end_flow = n + 1 == channel->count ? forward : 0;
    channel->shortfalls[cell] += share * missed * (unit->offtake + end_flow);
    if (end_flow) channel->end_shortfalls[channel->row] += share * missed * end_flow;
    unit->lack += lack;
    unit->flow -= missed * forward;
    unit->offtake *= 1 - missed;
    return FELL_SHORT;
}

static int step_with_real_gates(Channel *channel) {
    const size_t row = channel->row;
    const int count = channel->count;
    const double start = channel->time[row], end = channel->time[row + 1];
    PoolUnit *units = channel->units;
    double *flows = channel->flows + row * (size_t)(count + 1);
    double *offtakes = channel->offtakes + row * (size_t)count;

    for (int n = 0; n < count; n++) units[n].flow_sum = units[n].offtake_sum = 0;
    for (double time = start; time < end;) {
        for (int n = 0; n < count; n++) {
            units[n].flow = flows[n + 1];
            units[n].offtake = offtakes[n];
        }
        const double left = end - time;
        const double size = step_gates(channel, flows + 1, time, left);
        const double share = size / (end - start);
        if (!(size > 0)) return FAILED;
        /* Pools `first` to `last` are joined by reversed flows, so they step from the last. */
        for (int first = 0, last = 0; first < count; first = ++last) {
            while (last + 1 < count && units[last].flow < 0) last++;
            for (int n = last; n >= first; n--) {
                channel->failed = n;
                if (step_pool(channel, n, n ? units[n - 1].flow : flows[0], time, size, share) == FAILED)
                    return FAILED;
            }
        }
        for (int n = 0; n < count; n++) {
            units[n].flow_sum += share * units[n].flow;
            units[n].offtake_sum += share * units[n].offtake;
        }
        time = size == left ? end : time + size;
    }

    const size_t next = (row + 1) * (size_t)count;
    for (int n = 0; n < count; n++) {
        flows[n + 1] = units[n].flow_sum;
        offtakes[n] = units[n].offtake_sum;
        channel->levels[next + n] = units[n].pool.values[LEVEL];
        if (units[n].gate.instance) channel->openings[next + n] = units[n].gate.values[OPENING];
    }
    return FELL_SHORT;
}

/* A pool between ideal gates. It reads the tables' flows, and leaves them as they are. */
static int step_alone(Channel *channel, int n) {
    PoolUnit *unit = &channel->units[n];
    const size_t row = channel->row, cell = row * (size_t)channel->count + (size_t)n;
    const double *flows = channel->flows + cell + row, time = channel->time[row];
    unit->flow = flows[1];
    unit->offtake = channel->offtakes[cell];
    const int outcome = step_pool(channel, n, flows[0], time, channel->time[row + 1] - time, 1);
    channel->levels[cell + (size_t)channel->count] = unit->pool.values[LEVEL];
    return outcome;
}

static int step_in_order(Channel *channel) {
    int outcome = DELIVERED;
    for (int n = 0; n < channel->count; n++) {
        const int own = step_alone(channel, n);
        if (own == DELIVERED) continue;
        channel->failed = n;
        if (own == FAILED) return FAILED;
        const size_t cell = channel->row * (size_t)channel->count + (size_t)n;
        channel->flows[cell + channel->row + 1] = channel->units[n].flow;
        channel->offtakes[cell] = channel->units[n].offtake;
        outcome = FELL_SHORT;
    }
    return outcome;
}

static int blocks_of(const Channel *channel) { return (channel->count + BLOCK - 1) / BLOCK; }

static int step_block(void *context, int block) {
    Channel *channel = context;
    for (int n = block * BLOCK; n < (block + 1) * BLOCK && n < channel->count; n++)
        if (step_alone(channel, n) != DELIVERED) return 0;
    return 1;
}

EXPORT void pyctl_help(Channel *channel, Team *team, int number, int threads) {
    team_help(team, number * blocks_of(channel) / threads, blocks_of(channel), step_block, channel);
}

/* Step up to the row `until`. `law` and `team` may be null. A team gives up at once if a pool
 * fails or falls short, and leaves the channel between two rows. */
EXPORT int pyctl_run(Channel *channel, size_t until, const Law *law, Team *team) {
    const size_t count = (size_t)channel->count;
    int outcome = DELIVERED;
    for (; channel->row < until; channel->row++) {
        double *flows = channel->flows + channel->row * (count + 1);
        if (law) {
            memcpy(law->levels, channel->levels + channel->row * count, count * sizeof(double));
            law->given[0] = law->supply[channel->row];
            law->given[1] = law->end_flow[channel->row];
            apply_sums(&law->command, law->memory);
            for (int64_t n = law->first; n <= law->last; n++) flows[n] = law->flows[n];
        }
        if (team) {
            if (!team_lead(team, blocks_of(channel), step_block, channel)) return FELL_SHORT;
            continue;
        }
        const int own = channel->real_gates ? step_with_real_gates(channel) : step_in_order(channel);
        if (own == FAILED) return FAILED;
        outcome |= own;
        if (law && own == FELL_SHORT) {
            memcpy(law->delivered, flows, (count + 1) * sizeof(double));
            apply_sums(&law->after_shortage, law->memory);
        }
    }
    return outcome;
}
