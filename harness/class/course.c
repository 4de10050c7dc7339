#include "class/course.h"

#include "base/clock.h"
#include "base/process.h"
#include "base/random.h"
#include "class/confinement.h"
#include "class/submissions.h"
#include "report/display.h"
#include "report/escape.h"
#include "report/field.h"
#include "report/words.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    POLL_MICROSECONDS = 20000,
    RESULT_LIMIT = 64 << 20,
};

struct entrant {
    const struct submission *submission;
    json_t *stamp; // of its files and the options
    json_t *row;   // NULL until it is done
    pid_t child;   // while it runs
    double started;
};

struct course {
    const struct course_request *request;
    char *out; // its real path
    bool is_confined;
    struct entrant *entrants;
    size_t count, done, running;
};

static volatile sig_atomic_t is_interrupted;

static void note_interruption(int signal_number)
{
    (void)signal_number;
    is_interrupted = true;
}

// These lie beside the campaigns, where no tree can write. The caller frees the result.
static char *private_path(const struct course *course, const struct entrant *entrant,
                          const char *suffix)
{
    return text_format("%s/.class/%s%s", course->out, entrant->submission->name, suffix);
}

static json_t *load(const struct course *course, const struct entrant *entrant, const char *suffix)
{
    struct text bytes = {0}, ignored = {0};
    char *path = private_path(course, entrant, suffix);
    json_t *json = file_read(path, RESULT_LIMIT, &bytes, &ignored)
                       ? json_loadb(text_string(&bytes), bytes.length, 0, NULL)
                       : NULL;
    text_free(&bytes);
    text_free(&ignored);
    free(path);
    return json;
}

static json_t *failure(const char *reason)
{
    return json_pack("{ss so s[]}", "verdict", "inconclusive", "error", escape_json(reason),
                     "findings");
}

static void settle(struct course *course, struct entrant *entrant, json_t *row, const char *how)
{
    size_t found = field_count(row, "findings");
    entrant->row = row;
    json_object_set_new(row, "name", escape_json_line(entrant->submission->name));
    if (found)
        display_note("[%zu/%zu] %s: %zu finding%s%s", ++course->done, course->count,
                     entrant->submission->name, found, words_plural(found), how);
    else
        display_note("[%zu/%zu] %s: %s%s", ++course->done, course->count, entrant->submission->name,
                     field_text(row, "verdict"), how);
}

// A run without a verdict may have lacked a compiler or time, so it is not kept.
static void finish(struct course *course, struct entrant *entrant, json_t *row)
{
    struct text error = {0};
    char *path = private_path(course, entrant, ".result");
    json_t *kept = json_pack("{sO sO}", "stamp", entrant->stamp, "row", row);
    char *bytes = json_dumps(kept, 0);
    if (strcmp(field_text(row, "verdict"), "inconclusive") != 0 &&
        !field_flag(row, "interrupted") && !file_write(path, bytes, strlen(bytes), &error))
        display_error(text_string(&error));
    settle(course, entrant, row, "");
    json_decref(kept);
    text_free(&error);
    free(bytes);
    free(path);
}

static void add_command(const struct course *course, const char *kernel, const char *out,
                        string_list *words)
{
    const struct course_request *request = course->request;
    string_list readable = {0};
    char *jobs = text_format("--jobs=%u", request->only < 0 ? 1 : request->jobs);
    const char *const fixed[] = {request->program, "fuzz", "--kernel", kernel,
                                 "--out",          out,    jobs,       "--json"};
    VECTOR_EACH(path, request->readable)
        strings_add(&readable, *path);
    strings_add(&readable, request->program);
    strings_add(&readable, kernel);
    if (course->is_confined)
        confinement_add_words(&readable, out, words);
    for (size_t i = 0; i < COUNT_OF(fixed); i++)
        strings_add(words, fixed[i]);
    VECTOR_EACH(option, request->options)
        strings_add(words, *option);
    *VECTOR_PUSH(words) = NULL;
    strings_free(&readable);
    free(jobs);
}

static int create(const struct course *course, const struct entrant *entrant, const char *suffix)
{
    char *path = private_path(course, entrant, suffix);
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    free(path);
    return file;
}

static bool start(struct course *course, struct entrant *entrant, struct text *error)
{
    char *scratch = private_path(course, entrant, ".tree"),
         *out = text_format("%s/%s", course->out, entrant->submission->name);
    char *kernel = submission_open(entrant->submission, scratch, error);
    string_list words = {0};
    int output = create(course, entrant, ".json"), log = create(course, entrant, ".log");
    if (kernel && (output < 0 || log < 0)) {
        text_printf(error, "cannot write in %s/.class", course->out);
    } else if (kernel) {
        add_command(course, kernel, out, &words);
        entrant->child = process_start(&(struct process_request){(const char *const *)words.items,
                                                                 .output = output, .errors = log},
                                       error);
    }
    entrant->child = MAXIMUM(entrant->child, 0);
    entrant->started = clock_seconds();
    course->running += entrant->child > 0;
    if (output >= 0)
        close(output);
    if (log >= 0)
        close(log);
    strings_free(&words);
    free(kernel);
    free(out);
    free(scratch);
    return entrant->child;
}

static void begin(struct course *course, struct entrant *entrant)
{
    struct text error = {0};
    uint64_t stamp = submission_stamp(entrant->submission);
    VECTOR_EACH(option, course->request->options)
        stamp = hash_string(stamp, *option);
    VECTOR_EACH(path, course->request->readable)
        stamp = hash_mix(stamp, submission_stamp(&(struct submission){.path = *path}));
    entrant->stamp = json_sprintf("%016lx", stamp);
    json_t *kept = load(course, entrant, ".result");
    if (json_equal(json_object_get(kept, "stamp"), entrant->stamp) &&
        json_is_object(json_object_get(kept, "row")))
        settle(course, entrant, json_incref(json_object_get(kept, "row")), ", as before");
    else if (!start(course, entrant, &error))
        finish(course, entrant, failure(text_string(&error)));
    json_decref(kept);
    text_free(&error);
}

static json_t *collect(const struct course *course, const struct entrant *entrant, int status)
{
    json_t *summary = load(course, entrant, ".json"), *row = summary;
    const char *verdict = field_text(summary, "verdict");
    if (strcmp(verdict, "clean") == 0 || strcmp(verdict, "findings") == 0 ||
        strcmp(verdict, "inconclusive") == 0)
        return row;
    char *reason = text_format("vmfuzz ended with status %d; see .class/%s.log", status,
                               entrant->submission->name);
    row = failure(*field_text(summary, "error") ? field_text(summary, "error") : reason);
    json_decref(summary);
    free(reason);
    return row;
}

static void tend(struct course *course, struct entrant *entrant)
{
    siginfo_t ended = {0};
    bool is_late = clock_seconds() - entrant->started > course->request->limit;
    waitid(P_PID, entrant->child, &ended, WEXITED | WNOHANG | WNOWAIT);
    if (!ended.si_pid && !is_late && !is_interrupted)
        return;
    if (ended.si_pid) {
        finish(course, entrant, collect(course, entrant, process_wait(entrant->child)));
    } else {
        char *reason = is_late ? text_format("it passed the limit of %s",
                                             words_duration(course->request->limit).text)
                               : memory_string("the run was interrupted");
        process_kill(entrant->child);
        finish(course, entrant, failure(reason));
        free(reason);
    }
    entrant->child = 0;
    course->running--;
}

static json_t *run_all(struct course *course)
{
    json_t *rows = json_array();
    signal(SIGINT, note_interruption);
    signal(SIGTERM, note_interruption);
    for (size_t next = 0; course->running || (next < course->count && !is_interrupted);
         usleep(POLL_MICROSECONDS)) {
        while (next < course->count && course->running < course->request->jobs && !is_interrupted)
            begin(course, &course->entrants[next++]);
        for (size_t i = 0; i < next; i++)
            if (course->entrants[i].child)
                tend(course, &course->entrants[i]);
    }
    for (struct entrant *entrant = course->entrants; entrant < course->entrants + course->count;
         entrant++) {
        json_t *row = entrant->row ?: failure("the run was interrupted");
        json_object_set_new(row, "name", escape_json_line(entrant->submission->name));
        json_array_append_new(rows, row);
        json_decref(entrant->stamp);
    }
    return rows;
}

// A submission that no run reaches then shows in `vmfuzz report` too.
static bool make_folders(const struct course *course, const submission_list *submissions,
                         struct text *error)
{
    bool good = true;
    for (size_t i = 0; good && i <= submissions->count; i++) {
        char *folder =
            text_format("%s/%s", course->out, i ? submissions->items[i - 1].name : ".class");
        good = folder_create(folder, error);
        free(folder);
    }
    return good;
}

static json_t *run_submissions(struct course *course, const submission_list *submissions)
{
    const struct course_request *request = course->request;
    struct text reason = {0};
    course->is_confined = !request->is_wrapper && confinement_works(&reason);
    if (course->is_confined)
        display_note("each tree is confined by bubblewrap");
    else if (!request->is_wrapper)
        display_note("the trees are NOT confined, and run with your rights: %s",
                     text_string(&reason));
    course->count =
        request->only < 0 ? submissions->count : (size_t)request->only < submissions->count;
    course->entrants = memory_zeroed(course->count + 1, sizeof *course->entrants);
    for (size_t i = 0; i < course->count; i++)
        course->entrants[i].submission = &submissions->items[i + MAXIMUM(request->only, 0)];
    if (!course->count)
        display_note("%s has %zu submissions, so task %ld has nothing to do", request->folder,
                     submissions->count, request->only);
    json_t *class =
        json_pack("{so sb}", "campaigns", run_all(course), "confined", course->is_confined);
    free(course->entrants);
    text_free(&reason);
    return class;
}

json_t *course_run(const struct course_request *request, struct text *error)
{
    submission_list submissions = {0};
    char *excluded = realpath(request->out, NULL);
    bool good = submissions_find(request->folder, excluded ?: "/", &submissions, error) &&
                folder_create(request->out, error);
    struct course course = {request, .out = good ? realpath(request->out, NULL) : NULL};
    json_t *class = course.out && make_folders(&course, &submissions, error)
                        ? run_submissions(&course, &submissions)
                        : NULL;
    submissions_free(&submissions);
    free(course.out);
    free(excluded);
    return class;
}
