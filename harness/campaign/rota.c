#include "campaign/rota.h"

// How far a core may get ahead or behind before it changes sides. A turn is a few times as long.
static const double LEEWAY_SECONDS = 0.3;

static unsigned cores_of(const struct rota *rota)
{
    return rota->shared->core_count;
}

static bool has_both(const struct rota *rota)
{
    return rota->standings[BACKEND_HOST] && rota->standings[BACKEND_IMAGE];
}

// The cases that the back end is to reach.
static uint64_t quota_of(const struct rota *rota, enum backend_choice backend)
{
    enum backend_choice other = backend == BACKEND_HOST ? BACKEND_IMAGE : BACKEND_HOST;
    uint64_t image = (uint64_t)((double)rota->cases * rota->case_share);
    if (!rota->standings[backend])
        return 0;
    if (!rota->cases)
        return has_both(rota) && backend == BACKEND_IMAGE && rota->time_share <= 0 ? 0 : UINT64_MAX;
    if (has_both(rota))
        return backend == BACKEND_IMAGE ? image : rota->cases - image;
    return rota->cases - MINIMUM(shared_cases_on(rota->shared, other), rota->cases);
}

// Returns how many of the back end's slots have cases left.
static unsigned set_quotas(const struct rota *rota, enum backend_choice backend)
{
    uint64_t quota = quota_of(rota, backend);
    struct slot *slots = shared_slots(rota->shared, backend);
    unsigned cores = cores_of(rota), unfinished = 0;
    for (unsigned i = 0; i < cores; i++) {
        slots[i].quota = quota / cores + (i < quota % cores);
        unfinished += slots[i].cases < slots[i].quota;
    }
    return unfinished;
}

static bool host_has_had_its_time(const struct rota *rota)
{
    return has_both(rota) && rota->seconds > 0 && quota_of(rota, BACKEND_IMAGE) &&
           rota->spent[BACKEND_HOST] >= (1 - rota->time_share) * rota->seconds * cores_of(rota);
}

// The image keeps the whole cores of its share, and takes turns with the host on one more. Without
// a time limit it comes after the host, so that a seed gives the same course every time.
static unsigned cores_for_image(struct rota *rota)
{
    double all = rota->spent[BACKEND_HOST] + rota->spent[BACKEND_IMAGE];
    double owed = rota->time_share * all - rota->spent[BACKEND_IMAGE];
    if (owed > LEEWAY_SECONDS || owed < -LEEWAY_SECONDS)
        rota->image_turn = owed > 0;
    if (rota->seconds <= 0)
        return 0;
    if (owed > LEEWAY_SECONDS * (1 + cores_of(rota))) // after a long build
        return cores_of(rota);
    return (unsigned)(rota->time_share * cores_of(rota)) + rota->image_turn;
}

static void let_run(struct rota *rota, enum backend_choice backend, unsigned count)
{
    struct slot *slots = shared_slots(rota->shared, backend);
    rota->running[backend] = count;
    for (unsigned i = 0; i < cores_of(rota); i++) {
        bool runs = count && slots[i].cases < slots[i].quota;
        slots[i].paused = !runs;
        count -= runs;
    }
}

void rota_tend(struct rota *rota, double elapsed)
{
    for (enum backend_choice backend = BACKEND_HOST; backend < BACKEND_COUNT; backend++)
        rota->spent[backend] += elapsed * rota->running[backend];
    unsigned host = set_quotas(rota, BACKEND_HOST), image = set_quotas(rota, BACKEND_IMAGE);
    bool ready = rota->standings[BACKEND_IMAGE] == STANDING_READY;
    if (image && host_has_had_its_time(rota))
        host = 0;
    image = ready ? image : 0;
    unsigned owed = cores_for_image(rota);
    host = MINIMUM(host, cores_of(rota) - MINIMUM(image, owed));
    let_run(rota, BACKEND_HOST, host);
    let_run(rota, BACKEND_IMAGE, MINIMUM(image, cores_of(rota) - host));
}

static bool is_idle(const struct rota *rota)
{
    return !rota->running[BACKEND_HOST] && !rota->running[BACKEND_IMAGE];
}

bool rota_is_waiting(const struct rota *rota)
{
    return is_idle(rota) && rota->standings[BACKEND_IMAGE] == STANDING_COMING &&
           quota_of(rota, BACKEND_IMAGE);
}

bool rota_is_done(const struct rota *rota)
{
    return is_idle(rota) && !rota_is_waiting(rota);
}
