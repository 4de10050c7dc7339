#include "tests/drive.h"

#include "base/process.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    PAUSE_MICROSECONDS = 10000,
    PAUSE_LIMIT = 12000,
    FILE_LIMIT = 16 << 20,
};

static char scratch[] = BUILD_ROOT "/scratch/café XXXXXX";
static string_list kept; // what tests are handed; they do not free it
static VECTOR(struct command_run *) runs;

// A test that fails ends without this, and leaves its folder to be looked at.
static void remove_scratch(void)
{
    folder_remove(scratch);
}

void drive_begin(void)
{
    struct text error = {0};
    ck_assert_msg(folder_create(BUILD_ROOT "/scratch", &error), "%s", text_string(&error));
    ck_assert(mkdtemp(scratch) && chdir(scratch) == 0);
    atexit(remove_scratch);
}

struct command_run *drive_start(const char *const *words)
{
    struct command_run *run = *VECTOR_PUSH(&runs) = memory_zeroed(1, sizeof *run);
    for (size_t i = 0; i < COUNT_OF(run->files); i++)
        run->files[i] = memfd_create("stream", MFD_CLOEXEC);
    struct process_request request = {
        .arguments = words, .output = run->files[0], .errors = run->files[1]};
    run->process = process_start(&request, &run->errors);
    ck_assert_msg(run->process > 0, "%s", text_string(&run->errors));
    return run;
}

static void read_streams(struct command_run *run)
{
    struct text *texts[] = {&run->output, &run->errors};
    char block[4096];
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        text_add(texts[i], "");
        for (ssize_t got;
             (got = pread(run->files[i], block, sizeof block, (off_t)texts[i]->length)) > 0;)
            text_append(texts[i], block, got);
    }
}

struct command_run *drive_finish(struct command_run *run)
{
    run->status = process_wait(run->process);
    read_streams(run);
    close(run->files[0]);
    close(run->files[1]);
    return run;
}

struct command_run *drive_expect(struct command_run *run, int status)
{
    drive_finish(run);
    ck_assert_msg(run->status == status, "status %d, not %d:\n%.900s\n%.900s", run->status, status,
                  run->errors.bytes, run->output.bytes);
    return run;
}

void drive_pause(unsigned tries, const char *awaited)
{
    ck_assert_msg(tries < PAUSE_LIMIT, "gave up waiting for %s", awaited);
    usleep(PAUSE_MICROSECONDS);
}

void drive_await(struct command_run *run, const char *text)
{
    for (unsigned tries = 0;; tries++) {
        read_streams(run);
        if (strstr(run->output.bytes, text) || strstr(run->errors.bytes, text))
            return;
        drive_pause(tries, text);
    }
}

json_t *drive_json(const struct command_run *run)
{
    json_error_t error;
    json_t *value = json_loads(run->output.bytes, 0, &error);
    ck_assert_msg(json_is_object(value), "%s in:\n%.1500s", error.text, run->output.bytes);
    return value;
}

json_t *drive_first(const json_t *object, const char *list)
{
    json_t *first = json_array_get(json_object_get(object, list), 0);
    ck_assert_msg(first, "there is nothing in %s", list);
    return first;
}

const char *drive_read(const char *path)
{
    struct text text = {0}, error = {0};
    text_add(&text, "");
    ck_assert_msg(file_read(path, FILE_LIMIT, &text, &error), "%s", text_string(&error));
    return *VECTOR_PUSH(&kept) = text.bytes;
}

void drive_write(const char *path, const char *text)
{
    struct text error = {0};
    ck_assert_msg(file_write(path, text, strlen(text), &error), "%s", text_string(&error));
}

void drive_assert_tidy(const char *campaign)
{
    struct command_run *run =
        drive_start(WORDS("find", campaign, "-name", ".draft*", "-o", "-name", ".scratch"));
    ck_assert_str_eq(drive_expect(run, 0)->output.bytes, "");
}

void drive_copy_core(const char *folder)
{
    drive_expect(drive_start(WORDS("cp", "-R", (SOURCE_ROOT "/core"), folder)), 0);
}

void drive_edit(const char *path, const char *function, const char *statements)
{
    const char *source = drive_read(path), *body = NULL;
    char *head = text_format("%s(", function);
    for (const char *at = source; !body && (at = strstr(at, head)); at++) {
        const char *end = at + strcspn(at, ";{");
        body = strchr(" *\n", at[-1]) && strncmp(end - 2, ")\n{", 3) == 0 ? end + 1 : NULL;
    }
    ck_assert_msg(body, "%s does not define %s", path, function);
    char *edited = text_format("%.*s\n%s\n%s", (int)(body - source), source, statements, body);
    drive_write(path, edited);
    free(edited);
    free(head);
}

void drive_suspect(const char *name, const char *trace)
{
    char *path = text_format("vmfuzz-out/unconfirmed/%s.trace", name);
    ck_assert(folder_create("vmfuzz-out/unconfirmed", &(struct text){0}));
    drive_write(path, trace);
    free(path);
}
