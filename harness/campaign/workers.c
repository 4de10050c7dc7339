#include "campaign/workers.h"

#include "base/clock.h"
#include "base/file.h"
#include "base/process.h"
#include "report/display.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SECONDS_UNTIL_HUNG = 240,
    SECONDS_UNTIL_PARKED = 60, // a paused worker is then ended, before its engine loses patience
    FAILURE_LIMIT = 3,
    LAST_WORDS_LIMIT = 600,
    WORKERS_PER_AFL = 4, // libFuzzer is the faster by far, so it gets more of them
};

const char *engine_name(enum engine engine)
{
    static const char *const names[] = {"libfuzzer", "afl", "random", "both"};
    return names[engine];
}

bool workers_has_engine(enum engine engine, struct text *error)
{
    if (engine != ENGINE_AFL && engine != ENGINE_BOTH)
        return true;
    char *fuzzer = process_find("afl-fuzz"), *worker = resource_path("worker-afl");
    bool found = fuzzer && file_exists(worker);
    if (!found)
        text_add(error, fuzzer ? "vmfuzz was built without AFL++; install it and build again"
                               : "AFL++ is not installed: afl-fuzz is not in PATH");
    free(fuzzer);
    free(worker);
    return found;
}

static pid_t start_in_process(enum engine engine, const char *place, int output, struct text *error)
{
    char *worker = resource_path(engine == ENGINE_RANDOM ? "worker-random" : "worker-libfuzzer");
    struct process_request request = {.arguments = (const char *[]){worker, NULL},
                                      .environment = (const char *[]){place, NULL},
                                      .output = output,
                                      .errors = output};
    pid_t process = process_start(&request, error);
    free(worker);
    return process;
}

// afl-fuzz wants a first input, and the breeder supplies all the real ones.
static bool prepare_afl_folder(const char *folder, struct text *error)
{
    char *inputs = text_format("%s/in", folder), *first = text_format("%s/in/empty", folder);
    folder_remove(folder);
    bool prepared = folder_create(inputs, error) && file_write(first, "none", 4, error);
    free(inputs);
    free(first);
    return prepared;
}

static pid_t start_afl(const char *place, int output, const char *folder, uint64_t seed,
                       struct text *error)
{
    char *resources = resource_path(".");
    char *made[] = {text_format("%s/worker-afl", resources), text_format("%u", (unsigned)seed),
                    text_format("%d", 2000 * SECONDS_UNTIL_HUNG),
                    text_format("AFL_CUSTOM_MUTATOR_LIBRARY=%s/afl-mutator.so", resources),
                    text_format("VMFUZZ_RESOURCES=%s", resources)};
    const char *arguments[] = {"afl-fuzz", "-i", "in",    "-o", "out",   "-s",
                               made[1],    "-t", made[2], "--", made[0], NULL};
    // None of AFL++'s advice on host settings applies: the machine catches the kernel's crashes.
    const char *environment[] = {place,
                                 made[3],
                                 made[4],
                                 "AFL_CUSTOM_MUTATOR_ONLY=1",
                                 "AFL_DISABLE_TRIM=1",
                                 "AFL_FAST_CAL=1",
                                 "AFL_NO_UI=1",
                                 "AFL_IGNORE_UNKNOWN_ENVS=1",
                                 "AFL_NO_AFFINITY=1",
                                 "AFL_SKIP_CPUFREQ=1",
                                 "AFL_I_DONT_CARE_ABOUT_MISSING_CRASHES=1",
                                 "AFL_TESTCACHE_SIZE=8",
                                 NULL};
    struct process_request request = {arguments, environment, folder, 0, output, output};
    pid_t process = prepare_afl_folder(folder, error) ? process_start(&request, error) : -1;
    for (size_t i = 0; i < COUNT_OF(made); i++)
        free(made[i]);
    free(resources);
    return process;
}

static void start(struct workers *workers, unsigned index)
{
    struct worker_process *worker = &workers->processes[index];
    struct slot *slot = &workers->shared->slots[index];
    slot->seed = hash_mix(hash_mix(workers->seed, index), worker->starts++);
    slot->afl_seconds = 0;
    worker->cases_at_start = worker->cases_seen = slot->cases;
    worker->started = worker->progressed = worker->wanted = clock_seconds();
    text_clear(&worker->last_words);

    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0 || fcntl(ends[0], F_SETFL, O_NONBLOCK) != 0)
        fatal("cannot create a pipe: %s", strerror(errno));
    char *place = shared_variable(workers->shared, index);
    char *folder = text_format("%s/%u", workers->scratch, index);
    worker->process = slot->engine == ENGINE_AFL
                          ? start_afl(place, ends[1], folder, slot->seed, &worker->last_words)
                          : start_in_process(slot->engine, place, ends[1], &worker->last_words);
    worker->output = ends[0];
    close(ends[1]);
    free(place);
    free(folder);
}

void workers_open(struct workers *workers)
{
    unsigned count = workers->shared->slot_count;
    workers->processes = memory_zeroed(count, sizeof *workers->processes);
    for (unsigned i = 0; i < count; i++) {
        struct slot *slot = &workers->shared->slots[i];
        slot->engine = workers->engine;
        if (workers->engine == ENGINE_BOTH)
            slot->engine = i % workers->shared->core_count % WORKERS_PER_AFL == 1
                               ? ENGINE_AFL
                               : ENGINE_LIBFUZZER;
    }
}

// An engine's chatter would fill a disk in time, so only its end is kept, to explain a death.
static void read_output(struct worker_process *worker)
{
    struct text *words = &worker->last_words;
    char block[16384];
    for (ssize_t got; (got = read(worker->output, block, sizeof block)) > 0;) {
        text_append(words, block, got);
        if (words->length > LAST_WORDS_LIMIT) {
            memmove(words->bytes, words->bytes + words->length - LAST_WORDS_LIMIT,
                    LAST_WORDS_LIMIT + 1);
            words->length = LAST_WORDS_LIMIT;
        }
    }
}

static void stop(struct worker_process *worker)
{
    if (!worker->process)
        return;
    if (worker->process > 0)
        process_kill(worker->process);
    read_output(worker);
    close(worker->output);
    worker->process = 0;
}

// Returns how it ended, or NULL if it is well. The caller frees it.
static char *examine(struct worker_process *worker, const struct slot *slot, bool resting,
                     double now)
{
    siginfo_t end = {0};
    if (worker->process < 0)
        return memory_string("did not start");
    // It stays a zombie until `stop`, so that its process group's number cannot be used again.
    waitid(P_PID, worker->process, &end, WEXITED | WNOHANG | WNOWAIT);
    if (end.si_pid && end.si_code == CLD_EXITED)
        return text_format("ended with status %d", end.si_status);
    if (end.si_pid)
        return text_format("died of signal %d (%s)", end.si_status, strsignal(end.si_status));
    if (slot->cases != worker->cases_seen || slot->paused || resting) {
        worker->cases_seen = slot->cases;
        worker->progressed = now;
    }
    return now - worker->progressed > SECONDS_UNTIL_HUNG ? memory_string("hung") : NULL;
}

static bool replace(struct workers *workers, unsigned index, const char *ending, struct text *error)
{
    struct worker_process *worker = &workers->processes[index];
    struct slot *slot = &workers->shared->slots[index];
    stop(worker);
    workers->deaths++;
    worker->failures = slot->cases > worker->cases_at_start ? 0 : worker->failures + 1;
    worker->start_at = clock_seconds() + 0.1 * worker->failures;
    if (worker->failures < FAILURE_LIMIT) {
        progress_note(workers->progress, "worker %u (%s) %s; starting another", index,
                      engine_name(slot->engine), ending);
        return true;
    }
    if (slot->engine != ENGINE_AFL || (workers->engine == ENGINE_AFL && !slot->cases))
        return text_fail(error, "the %s worker cannot run; it %s:\n%s", engine_name(slot->engine),
                         ending, text_string(&worker->last_words));
    // AFL++ needs room on the disk, and libFuzzer does not.
    progress_note(workers->progress, "AFL++ cannot go on, so libFuzzer takes over worker %u",
                  index);
    display_error(text_string(&worker->last_words));
    slot->engine = ENGINE_LIBFUZZER;
    worker->failures = 0;
    workers->turn = 0;
    return true;
}

// The case that it may be in is not to blame.
static void dismiss(struct worker_process *worker, struct slot *slot)
{
    stop(worker);
    worker->start_at = clock_seconds() + 0.02; // for the children of afl-fuzz to follow it
    slot->running.size = 0;
}

static bool tend(struct workers *workers, unsigned index, double now, struct text *error)
{
    struct worker_process *worker = &workers->processes[index];
    struct slot *slot = &workers->shared->slots[index];
    bool takes_turns =
        workers->engine == ENGINE_BOTH && workers->shared->core_count == 1 && workers->turn > 0;
    if (!worker->process) {
        if (now >= worker->start_at && !slot->paused)
            start(workers, index);
        return true;
    }
    read_output(worker);
    worker->wanted = slot->paused || workers->shared->resting ? worker->wanted : now;
    char *ending = examine(worker, slot, workers->shared->resting, now);
    bool well = !ending || replace(workers, index, ending, error);
    if (!ending && takes_turns && now > worker->started + workers->turn) {
        dismiss(worker, slot);
        slot->engine = slot->engine == ENGINE_AFL ? ENGINE_LIBFUZZER : ENGINE_AFL;
    } else if (!ending && now > worker->wanted + SECONDS_UNTIL_PARKED) {
        dismiss(worker, slot);
    }
    free(ending);
    return well;
}

bool workers_tend(struct workers *workers, struct text *error)
{
    double now = clock_seconds();
    for (unsigned i = 0; i < workers->shared->slot_count; i++)
        if (!tend(workers, i, now, error))
            return false;
    return true;
}

void workers_stop(struct workers *workers)
{
    for (unsigned i = 0; workers->processes && i < workers->shared->slot_count; i++) {
        stop(&workers->processes[i]);
        text_free(&workers->processes[i].last_words);
    }
    free(workers->processes);
    workers->processes = NULL;
}
