// plan_compile. The cache holds, for each unit, the list of files that it read last time, and its
// object under a hash of what those files hold. So an unchanged unit needs no compiler at all.
// Starting clang costs as much as compiling a small file, so a changed one normally needs one run.
#include "backends/host/compile/cache.h"
#include "backends/host/compile/clang.h"
#include "backends/host/compile/decisions.h"
#include "backends/host/compile/plan.h"
#include "backends/host/compile/rewrite.h"
#include "backends/host/compile/words.h"
#include "base/random.h"

#include <stdio.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum {
    SOURCE_LIMIT = 64 << 20
};

static int64_t nanoseconds(struct timespec time)
{
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static int64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return nanoseconds(time);
}

static uint64_t command_key(const struct unit *unit)
{
    uint64_t key = hash_string(hash_string(clang_identity(), REWRITER_HASH), unit->source);
    VECTOR_EACH(flag, &unit->flags)
        key = hash_string(key, *flag);
    return key;
}

// The list from any folder is a good first guess for a new one, such as a copy of a tree.
static char *inputs_path(const struct unit *unit, bool any_folder)
{
    return cache_path(hash_string(command_key(unit), any_folder ? "" : unit->folder), ".inputs");
}

// The list is a rule for make, in which quotes are ordinary characters and $ is doubled.
static void split_inputs(const char *rule, string_list *inputs)
{
    struct text quoted = {0};
    const char *colon = strchr(rule, ':');
    for (const char *next = colon ? colon + 1 : ""; *next; next++) {
        next += next[0] == '$' && next[1] == '$';
        text_printf(&quoted, "%s%c", strchr("'\"", *next) ? "\\" : "", *next);
    }
    words_split(text_string(&quoted), inputs);
    text_free(&quoted);
}

static bool read_last_inputs(const struct unit *unit, string_list *inputs)
{
    char *own = inputs_path(unit, false), *any = inputs_path(unit, true);
    struct text rule = {0};
    if (cache_read(own, &rule) || cache_read(any, &rule))
        split_inputs(text_string(&rule), inputs);
    text_free(&rule);
    free(own);
    free(any);
    return inputs->count > 0;
}

// `changed` gets the time of its last change, in nanoseconds.
static bool read_input(const struct unit *unit, const char *name, struct text *contents,
                       int64_t *changed)
{
    char *path = name[0] == '/' ? memory_string(name) : text_format("%s/%s", unit->folder, name);
    struct text ignored = {0}; // an old list may name files that are gone
    struct stat status;
    text_clear(contents);
    bool read = file_read(path, SOURCE_LIMIT, contents, &ignored) && stat(path, &status) == 0;
    *changed = read ? nanoseconds(status.st_mtim) : 0;
    text_free(&ignored);
    free(path);
    return read;
}

// The path for the unit's object, if these are its inputs. NULL if one of them is gone or has
// changed after `since`: the compiler may then have read another text.
static char *object_path(const struct unit *unit, const string_list *inputs, int64_t since)
{
    struct text contents = {0};
    uint64_t key = command_key(unit);
    bool good = true;
    VECTOR_EACH(name, inputs) {
        int64_t changed = 0;
        good = good && read_input(unit, *name, &contents, &changed) &&
               (changed < since || changed > now());
        key = hash_bytes(hash_string(key, *name), text_string(&contents), contents.length);
    }
    text_free(&contents);
    return good ? cache_path(key, ".o") : NULL;
}

static void find_object(struct unit *unit)
{
    string_list inputs = {0};
    char *path = read_last_inputs(unit, &inputs) ? object_path(unit, &inputs, INT64_MAX) : NULL;
    strings_free(&inputs);
    if (path && cache_holds(path))
        unit->object = path;
    else
        free(path);
}

// For a file that was never compiled: itself, and the headers beside it.
static void guess_inputs(const struct unit *unit, string_list *inputs)
{
    string_list entries = {0};
    struct text ignored = {0};
    int prefix = (int)(file_base_name(unit->source) - unit->source);
    char *folder = text_format("%s/%.*s", unit->folder, prefix, unit->source);
    folder_list(folder, &entries, &ignored);
    strings_add(inputs, unit->source);
    VECTOR_EACH(entry, &entries)
        if (file_has_suffix(*entry, ".h"))
            words_printf(inputs, "%.*s%s", prefix, unit->source, file_base_name(*entry));
    strings_free(&entries);
    text_free(&ignored);
    free(folder);
}

// Has the compiler read a rewritten copy in place of each input that needs one.
static bool remap_inputs(const struct unit *unit, string_list *arguments, struct text *error)
{
    string_list inputs = {0};
    struct text contents = {0}, rewritten = {0};
    char *own_files = resource_path("");
    bool good = true;
    if (!read_last_inputs(unit, &inputs))
        guess_inputs(unit, &inputs);
    VECTOR_EACH(name, &inputs) {
        int64_t changed;
        text_clear(&rewritten);
        if (!good || strncmp(*name, own_files, strlen(own_files)) == 0 ||
            !read_input(unit, *name, &contents, &changed) ||
            !rewrite_source(text_string(&contents), &rewritten))
            continue;
        char *copy = cache_store(&rewritten, ".rewritten", error);
        good = copy;
        words_split("-Xclang -remap-file -Xclang", arguments);
        words_printf(arguments, "%s;%s", *name, copy ? copy : "");
        free(copy);
    }
    strings_free(&inputs);
    text_free(&contents);
    text_free(&rewritten);
    free(own_files);
    return good;
}

static struct clang_job *add_job(clang_jobs *jobs, const struct unit *unit, const char *action)
{
    struct clang_job *job = VECTOR_PUSH(jobs);
    *job = (struct clang_job){.folder = unit->folder};
    words_copy(&job->arguments, &unit->flags);
    words_printf(&job->arguments, "%s%s", unit->source[0] == '-' ? "./" : "", unit->source);
    words_split(action, &job->arguments);
    return job;
}

static bool list_inputs(const struct plan *plan, struct text *error)
{
    clang_jobs jobs = {0};
    VECTOR_EACH(unit, &plan->units)
        if (!unit->object)
            add_job(&jobs, unit, "-MM -MT object")->product = inputs_path(unit, false);
    return clang_run(&jobs, error);
}

struct attempt {
    struct unit *unit;
    char *object, *inputs; // scratch files
};

typedef VECTOR(struct attempt) attempt_list;

// For a detailed unit, the compiler has stopped halfway and left a module in place of the object.
static bool add_second_half(const struct attempt *attempt, clang_jobs *jobs, struct text *error)
{
    struct text module = {0}, rewritten = {0};
    bool good =
        cache_read(attempt->object, &module) || text_fail(error, "cannot read %s", attempt->object);
    unlink(attempt->object);
    decisions_rewrite(text_string(&module), &rewritten);
    char *copy = good ? cache_store(&rewritten, ".ll", error) : NULL;
    if (copy) {
        struct clang_job *job = VECTOR_PUSH(jobs);
        *job = (struct clang_job){attempt->unit->folder, .product = memory_string(attempt->object)};
        words_copy(&job->arguments, &attempt->unit->flags);
        words_split("-Qunused-arguments -c -x ir", &job->arguments);
        *VECTOR_PUSH(&job->arguments) = copy;
    }
    text_free(&module);
    text_free(&rewritten);
    return copy;
}

static bool finish_detailed(const attempt_list *attempts, struct text *error)
{
    clang_jobs jobs = {0};
    bool good = true;
    VECTOR_EACH(attempt, attempts)
        if (attempt->unit->is_detailed && file_exists(attempt->object))
            good = add_second_half(attempt, &jobs, error) && good;
    return clang_run(&jobs, error) && good;
}

// An object that cannot be given a key is still good for this run.
static bool keep(struct attempt *attempt, int64_t started, struct text *error)
{
    struct unit *unit = attempt->unit;
    string_list inputs = {0};
    struct text list = {0};
    bool good = file_read(attempt->inputs, SOURCE_LIMIT, &list, error);
    for (int any_folder = 0; good && any_folder < 2; any_folder++) {
        char *path = inputs_path(unit, any_folder);
        good = cache_write(path, &list, error);
        free(path);
    }
    split_inputs(text_string(&list), &inputs);
    char *keyed = good && inputs.count ? object_path(unit, &inputs, started) : NULL;
    bool moved = keyed && rename(attempt->object, keyed) == 0;
    unit->object = memory_string(moved ? keyed : attempt->object);
    free(keyed);
    strings_free(&inputs);
    text_free(&list);
    return good;
}

static bool compile(struct plan *plan, struct text *error)
{
    clang_jobs jobs = {0};
    attempt_list attempts = {0};
    int64_t started = now();
    bool good = true;
    VECTOR_EACH(unit, &plan->units) {
        if (unit->object)
            continue;
        struct attempt *attempt = VECTOR_PUSH(&attempts);
        *attempt = (struct attempt){unit, cache_scratch_path(), cache_scratch_path()};
        struct clang_job *job = add_job(&jobs, unit, "-c -MMD -MT object -MF");
        strings_add(&job->arguments, attempt->inputs);
        if (unit->is_detailed)
            words_split("-S -emit-llvm -Xclang -disable-llvm-passes", &job->arguments);
        job->product = memory_string(attempt->object);
        good = good && (!unit->foreign || remap_inputs(unit, &job->arguments, error));
    }
    good = clang_run(&jobs, error) && good;
    good = finish_detailed(&attempts, error) && good;
    VECTOR_EACH(attempt, &attempts) {
        if (file_exists(attempt->object))
            good = keep(attempt, started, error) && good;
        unlink(attempt->inputs);
        free(attempt->object);
        free(attempt->inputs);
    }
    VECTOR_FREE(&attempts);
    return good;
}

// The first attempt fails if it missed an input with assembly in it.
bool plan_compile(struct plan *plan, struct text *error)
{
    VECTOR_EACH(unit, &plan->units)
        if (!unit->object)
            find_object(unit);
    struct text ignored = {0};
    bool good = compile(plan, &ignored) || (list_inputs(plan, error) && compile(plan, error));
    text_free(&ignored);
    return good;
}
