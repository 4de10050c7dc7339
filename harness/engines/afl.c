// The program that afl-fuzz runs, in persistent mode. Only the kernel's counters go into AFL++'s
// map, so the build that libFuzzer uses serves here too.

#include "base/memory.h"
#include "engines/guidance.h"

#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/shm.h>
#include <unistd.h>

// AFL++'s runtime, used as the macros of afl-clang-fast use it.
extern uint8_t *__afl_area_ptr, *__afl_fuzz_ptr;
extern uint32_t *__afl_fuzz_len, __afl_final_loc;
void __afl_manual_init(void);
int __afl_persistent_loop(unsigned count);
int __afl_sharedmem_fuzzing = 1;

// afl-fuzz looks for these in the file.
__attribute__((used, retain)) static const char *const marks[] = {"##SIG_AFL_PERSISTENT##",
                                                                  "##SIG_AFL_DEFER_FORKSRV##"};

enum {
    // The runtime keeps the first byte. afl-fuzz scans the whole map for each case, so it is small,
    // and the edges of a very large kernel wrap around.
    FIRST_FEATURE = 64,
    FIRST_EDGE = FIRST_FEATURE + FEATURE_COUNT,
    EDGE_ROOM = 1 << 14,

    MUTANTS_PER_CASE = 64,
};

static void end_with_parent(pid_t parent)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent)
        _exit(2);
}

// afl-fuzz removes its shared memory only when it ends in good order. Marked now, a segment goes
// with its last user.
static void release_at_exit(const char *variable)
{
    const char *identifier = getenv(variable);
    if (identifier)
        shmctl((int)strtol(identifier, NULL, 10), IPC_RMID, NULL);
}

static void fill_map(const struct coverage *coverage)
{
    for (size_t i = 0; i < coverage->reached_count; i++)
        __afl_area_ptr[FIRST_FEATURE + coverage->reached[i]] = 1;
    uint8_t *edges = __afl_area_ptr + FIRST_EDGE;
    memcpy(edges, coverage->edges, MINIMUM(coverage->edge_count, EDGE_ROOM));
    for (size_t i = EDGE_ROOM; i < coverage->edge_count; i++)
        edges[i % EDGE_ROOM] += coverage->edges[i];
}

// A round trip to afl-fuzz costs as much as several cases. So the case that it chose is mutated
// further here, and it is offered only a mutant that reached something new.
static void try_mutants(struct worker *worker, struct breeder *breeder, struct guidance *guidance,
                        struct parent parent, struct packed_case *previous)
{
    struct packed_case mutant;
    for (unsigned i = 0; i < MUTANTS_PER_CASE && !breeder_has_offer(breeder); i++) {
        mutant.size =
            breeder_mutate(breeder, parent, (struct parent){previous->bytes, previous->size},
                           mutant.bytes, sizeof mutant.bytes);
        struct worker_outcome outcome = worker_run(worker, mutant.bytes, mutant.size);
        guidance_note(guidance, &outcome);
        if (outcome.is_new)
            breeder_offer(breeder, outcome.trace);
    }
    guidance_take_turn(guidance);
    previous->size = MINIMUM(parent.size, sizeof previous->bytes);
    memcpy(previous->bytes, parent.bytes, previous->size);
}

int main(void)
{
    end_with_parent(getppid());
    release_at_exit("__AFL_SHM_ID");
    release_at_exit("__AFL_SHM_FUZZ_ID");
    pid_t server = getpid();
    __afl_final_loc = FIRST_EDGE + EDGE_ROOM;
    __afl_manual_init(); // returns in a child of the fork server
    if (getpid() != server)
        end_with_parent(server);
    struct worker *worker = worker_open();
    struct breeder *breeder = breeder_join();
    struct guidance *guidance = guidance_open(worker, breeder);
    struct packed_case previous = {0};
    if (!__afl_fuzz_ptr)
        fatal("this afl-fuzz does not pass cases through shared memory");
    while (__afl_persistent_loop(UINT_MAX)) {
        struct parent chosen = {__afl_fuzz_ptr, *__afl_fuzz_len};
        struct worker_outcome outcome = worker_run(worker, chosen.bytes, chosen.size);
        fill_map(outcome.coverage);
        guidance_note(guidance, &outcome);
        if (outcome.origin == ORIGIN_MUTATOR)
            try_mutants(worker, breeder, guidance, chosen, &previous);
    }
    return 0;
}
