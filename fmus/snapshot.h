/* A saved FMU state. It holds no pointers, so its bytes are its serialized form. */
#ifndef PYCTL_SNAPSHOT_H
#define PYCTL_SNAPSHOT_H

#include <stddef.h>

#include "core.h"

#define SNAPSHOT_FORMAT "pyctl state 1"

typedef struct {
    char format[16];
    char token[40];
    int32_t model_exchange, phase;
    double stop_time;
    State state;
    uint64_t checksum;
} Snapshot;

/* FNV-1a. It detects corruption, and is no defence against forgery. */
static uint64_t snapshot_checksum(const void *snapshot) {
    uint64_t hash = 0xCBF29CE484222325u;
    for (size_t i = 0; i < offsetof(Snapshot, checksum); i++)
        hash = (hash ^ ((const unsigned char *)snapshot)[i]) * 0x100000001B3u;
    return hash;
}

static int require_pointer(Core *core, const void *pointer) {
    if (!pointer) mo_fail(&core->fault, "a state or its place is a null pointer");
    return pointer != NULL;
}

/* The standards let the importer hand back a state that it no longer needs, to be overwritten. */
static Snapshot *snapshot_allocate(Core *core, void **handle) {
    if (!require_pointer(core, handle)) return NULL;
    if (!*handle && !(*handle = malloc(sizeof(Snapshot)))) mo_fail(&core->fault, "out of memory");
    return *handle;
}

static void snapshot_take(Core *core, void **handle) {
    Snapshot *snapshot = snapshot_allocate(core, handle);
    if (!snapshot) return;
    memset(snapshot, 0, sizeof *snapshot);
    memcpy(snapshot->format, SNAPSHOT_FORMAT, sizeof SNAPSHOT_FORMAT);
    snprintf(snapshot->token, sizeof snapshot->token, "%s", model_token);
    snapshot->model_exchange = core->model_exchange;
    snapshot->phase = (int32_t)core->phase;
    snapshot->stop_time = core->stop_time;
    memcpy(&snapshot->state, &core->state, sizeof(State));
}

static void snapshot_restore(Core *core, const Snapshot *snapshot) {
    if (!require_pointer(core, snapshot)) return;
    if (strncmp(snapshot->token, model_token, sizeof snapshot->token) ||
        snapshot->model_exchange != core->model_exchange) {
        mo_fail(&core->fault, "the state is of another FMU, or of its other interface");
        return;
    }
    memcpy(&core->state, &snapshot->state, sizeof(State));
    core->phase = (Phase)snapshot->phase;
    core->stop_time = snapshot->stop_time;
    core->freshness = STALE;
    core->workspace.matrices.current = 0;
}

static void snapshot_free(void **handle) {
    if (!handle) return;
    free(*handle);
    *handle = NULL;
}

static void snapshot_serialize(Core *core, const Snapshot *snapshot, void *bytes, size_t size) {
    if (!require_pointer(core, snapshot) || !require_pointer(core, bytes)) return;
    if (size < sizeof *snapshot) {
        mo_fail(&core->fault, "the state needs %.0f bytes, not %.0f", (double)sizeof *snapshot,
                (double)size);
        return;
    }
    const uint64_t checksum = snapshot_checksum(snapshot);
    memcpy(bytes, snapshot, sizeof *snapshot);
    memcpy((char *)bytes + offsetof(Snapshot, checksum), &checksum, sizeof checksum);
}

static void snapshot_deserialize(Core *core, const void *bytes, size_t size, void **handle) {
    const char *text = bytes;
    const size_t header = offsetof(Snapshot, model_exchange);
    uint64_t checksum;
    if (!require_pointer(core, bytes) || !require_pointer(core, handle)) return;
    if (size < header || memcmp(text, SNAPSHOT_FORMAT, sizeof SNAPSHOT_FORMAT)) {
        mo_fail(&core->fault, "these bytes are no state that this FMU can read");
    } else if (strncmp(text + offsetof(Snapshot, token), model_token,
                       header - offsetof(Snapshot, token))) {
        mo_fail(&core->fault, "the state is of another FMU");
    } else if (size != sizeof(Snapshot)) {
        mo_fail(&core->fault, "the state has %.0f bytes, but should have %.0f", (double)size,
                (double)sizeof(Snapshot));
    } else if (memcpy(&checksum, text + offsetof(Snapshot, checksum), sizeof checksum),
               checksum != snapshot_checksum(bytes)) {
        mo_fail(&core->fault, "the state is damaged");
    } else {
        *handle = NULL; /* Here it is an output only, and may hold anything. */
        if (snapshot_allocate(core, handle)) memcpy(*handle, bytes, size);
    }
}

#endif
