#include "backends/host/compile/clang.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/words.h"
#include "base/process.h"
#include "base/random.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    OLDEST_VERSION = 14,
    NEWEST_VERSION = 40,
    MESSAGE_LIMIT = 4000,
    FLAGS_LIMIT = 1 << 16,
};

static char *program;
static uint64_t identity;

uint64_t clang_identity(void)
{
    return identity;
}

bool clang_add_flags(string_list *arguments, const char *name, struct text *error)
{
    char *relative = text_format("flags/%s", name), *path = resource_path(relative);
    struct text line = {0};
    bool read = file_read(path, FLAGS_LIMIT, &line, error);
    words_split(text_string(&line), arguments);
    text_free(&line);
    free(relative);
    free(path);
    return read;
}

struct running {
    pid_t child;
    char *scratch;
    int messages;
};

static struct running start(const struct clang_job *job, struct text *error)
{
    // The messages are kept in memory, as they may be about a full disk.
    struct running run = {.scratch = cache_scratch_path(),
                          .messages = memfd_create("messages", MFD_CLOEXEC)};
    if (run.messages < 0)
        fatal("cannot create a file in memory: %s", strerror(errno));
    const char **arguments = memory_zeroed(job->arguments.count + 4, sizeof *arguments);
    size_t count = 0;
    arguments[count++] = program;
    VECTOR_EACH(argument, &job->arguments)
        arguments[count++] = *argument;
    arguments[count++] = "-o";
    arguments[count] = run.scratch;
    int stream = run.messages;
    run.child = process_start(
        &(struct process_request){
            .arguments = arguments, .folder = job->folder, .output = stream, .errors = stream},
        error);
    free(arguments);
    return run;
}

static void quote_messages(int messages, int status, struct text *error)
{
    char bytes[MESSAGE_LIMIT];
    ssize_t length = pread(messages, bytes, sizeof bytes, 0);
    if (length <= 0)
        text_printf(error, "%s ended with status %d", program, status);
    else
        text_append(error, bytes, (size_t)length - (bytes[length - 1] == '\n'));
}

// Only the first failure is reported: the others tend to repeat it.
static bool finish(struct running *run, const struct clang_job *job, bool good, struct text *error)
{
    int status = run->child > 0 ? process_wait(run->child) : -1;
    if (good && status > 0)
        quote_messages(run->messages, status, error);
    bool made = status == 0 && cache_commit(run->scratch, job->product, error);
    if (!made)
        unlink(run->scratch);
    close(run->messages);
    free(run->scratch);
    return good && made;
}

// Jobs are awaited in order, so a spare one keeps the cores busy behind a slow one.
static size_t width(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? 2 * (size_t)CPU_COUNT(&cores) : 2;
}

bool clang_run(clang_jobs *jobs, struct text *error)
{
    struct running *runs = memory_zeroed(jobs->count + 1, sizeof *runs);
    size_t started = 0, most = width();
    bool good = true;
    for (size_t done = 0; done < jobs->count && (good || done < started); done++) {
        for (; good && started < jobs->count && started - done < most; started++) {
            runs[started] = start(&jobs->items[started], error);
            good = runs[started].child > 0;
        }
        good = finish(&runs[done], &jobs->items[done], good, error);
    }
    VECTOR_EACH(job, jobs) {
        strings_free(&job->arguments);
        free(job->product);
    }
    VECTOR_FREE(jobs);
    free(runs);
    return good;
}

// Has the compiler build a library from an empty file. That stays in the cache as the proof.
static bool is_capable(struct text *error)
{
    struct clang_job job = {.product = cache_path(identity, ".capable")};
    bool proved = cache_holds(job.product);
    if (!proved && clang_add_flags(&job.arguments, "fuzz", error) &&
        clang_add_flags(&job.arguments, "link", error)) {
        words_split("-x c /dev/null", &job.arguments);
        clang_jobs jobs = {0};
        *VECTOR_PUSH(&jobs) = job;
        return clang_run(&jobs, error);
    }
    strings_free(&job.arguments);
    free(job.product);
    return proved;
}

static bool try_program(const char *name, struct text *reasons)
{
    struct stat status;
    free(program);
    program = process_find(name);
    if (!program || stat(program, &status) != 0)
        return false;
    identity = hash_mix(hash_mix(hash_string(0, program), status.st_mtime), status.st_size);
    text_printf(reasons, "\n%s: ", program);
    return is_capable(reasons);
}

bool clang_find(struct text *error)
{
    struct text reasons = {0};
    const char *chosen = getenv("VMFUZZ_CLANG");
    bool found = chosen ? try_program(chosen, &reasons)
                        : try_program(BUILDING_CLANG, &reasons) || try_program("clang", &reasons);
    for (int version = NEWEST_VERSION; !chosen && !found && version >= OLDEST_VERSION; version--) {
        char *name = text_format("clang-%d", version);
        found = try_program(name, &reasons);
        free(name);
    }
    if (!found)
        text_fail(error, "building a kernel needs clang %d or later and lld%s%s%s", OLDEST_VERSION,
                  chosen ? ", and VMFUZZ_CLANG names " : "; install the packages clang and lld",
                  chosen ? chosen : "", text_string(&reasons));
    text_free(&reasons);
    return found;
}
