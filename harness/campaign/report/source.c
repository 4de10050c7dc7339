#include "campaign/report/source.h"

#include "backends/host/target.h"
#include "base/file.h"
#include "base/process.h"
#include "campaign/escape.h"
#include "campaign/report/profile.h"
#include "campaign/store.h"
#include "run/run.h"

#include <errno.h>
#include <string.h>

enum {
    TOOL_SECONDS = 120,
    SOURCE_LIMIT = 4 << 20, // bytes in a file, and so lines
};

#define STRING(number) #number
#define VERSION_SUFFIX(number) "-" STRING(number)

// The profile is in this clang's format, so its own release of a tool comes first.
static char *find_tool(const char *name)
{
    char *names[] = {text_format("%s/%s", VMFUZZ_LLVM_FOLDER, name),
                     text_format("%s%s", name, VERSION_SUFFIX(__clang_major__)),
                     memory_string(name)};
    char *found = NULL;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        found = found ? found : process_find(names[i]);
        free(names[i]);
    }
    return found;
}

static bool run_tool(const char **arguments, const char *folder, struct text *output,
                     struct text *error)
{
    const char *name = arguments[0];
    char *tool = find_tool(name);
    if (!tool)
        return text_fail(error, "%s is not installed (Debian's package is llvm)", name);
    arguments[0] = tool;
    text_clear(output);
    bool ran = process_run(arguments, folder, TOOL_SECONDS, output) == 0;
    free(tool);
    return ran || text_fail(error, "%s failed: %s", name, text_string(output));
}

// A trace that cannot run on this kernel reaches nothing, which is what the page then shows.
static void replay_part(struct runner *runner, const char *campaign, const char *part,
                        struct profile *profile, const struct run_request *request)
{
    char *folder = store_path(campaign, "%s", part);
    string_list paths = {0};
    struct trace trace = {0};
    struct run_result result = {0};
    folder_list(folder, &paths, &result.error);
    VECTOR_EACH(path, &paths) {
        if (file_has_suffix(*path, ".trace") && trace_read(&trace, *path, &result.error))
            run_trace(runner, &trace, request, &result);
        profile_collect(profile);
    }
    text_free(&result.error);
    trace_free(&trace);
    strings_free(&paths);
    free(folder);
}

static bool write_profile(const char *library, const char *campaign,
                          const struct machine_options *chosen, const char *path,
                          struct text *error)
{
    struct profile profile;
    struct runner *runner = run_open(library, CHECKS_STEP, error);
    if (!runner)
        return false;
    bool written = run_boot(runner, chosen, error) && profile_open(&profile, library, error);
    if (written) {
        struct trace extended = {0};
        struct run_request request = {.options = *chosen, .extended = &extended, .patience = 0.1};
        profile_collect(&profile);
        run_find_images_in(runner, campaign);
        replay_part(runner, campaign, "corpus", &profile, &request);
        replay_part(runner, campaign, "findings", &profile, &request);
        replay_part(runner, campaign, "related", &profile, &request);
        written = profile_write(&profile, path, error);
        profile_close(&profile);
        trace_free(&extended);
    }
    run_close(runner);
    return written;
}

// Returns NULL for a file outside the kernel's folder, such as vmfuzz's adapter.
static struct source_file *add_file(source_list *files, const char *path, const char *root)
{
    char *joined = *path == '/' ? memory_string(path) : store_path(root, "%s", path);
    char *real = realpath(joined, NULL);
    size_t length = strlen(root);
    struct source_file file = {0}, *added = NULL;
    struct text unreadable = {0};
    if (real && strncmp(real, root, length) == 0 && real[length] == '/' &&
        file_read(real, SOURCE_LIMIT, &file.text, &unreadable)) {
        file.name = memory_string(real + length + 1);
        *(added = VECTOR_PUSH(files)) = file;
    } else {
        text_free(&file.text);
    }
    text_free(&unreadable);
    free(real);
    free(joined);
    return added;
}

static void add_line(struct source_file *file, const char *fields)
{
    char *count;
    size_t number = strtoul(fields, &count, 10);
    if (*count != ',' || number > SOURCE_LIMIT)
        return;
    while (file->lines.count <= number)
        *VECTOR_PUSH(&file->lines) = LINE_NOT_CODE;
    enum line_state state = strtoull(count + 1, NULL, 10) ? LINE_REACHED : LINE_MISSED;
    file->lines.items[number] = state;
    file->counts[state]++;
}

// The last field is how often it was taken, or - if its condition never ran.
static void add_branch(struct source_file *file, const char *fields)
{
    const char *taken = strrchr(fields, ',');
    file->branch_count++;
    if (!taken || !strtoull(taken + 1, NULL, 10))
        *VECTOR_PUSH(&file->missed_branches) = strtoul(fields, NULL, 10);
}

static void read_lcov(source_list *files, char *lcov, const char *root)
{
    struct source_file *file = NULL;
    for (const char *line; (line = strsep(&lcov, "\n"));) {
        if (strncmp(line, "SF:", 3) == 0)
            file = add_file(files, line + 3, root);
        else if (file && strncmp(line, "DA:", 3) == 0)
            add_line(file, line + 3);
        else if (file && strncmp(line, "BRDA:", 5) == 0)
            add_branch(file, line + 5);
    }
}

static bool measure_in(const char *scratch, source_list *files, const char *campaign,
                       const char *root, const struct machine_options *chosen, struct text *error)
{
    char *built = target_build(root, VARIANT_COVER, error);
    char *library = built ? realpath(built, NULL) : NULL, *raw = store_path(scratch, "raw");
    struct text output = {0};
    bool measured =
        library && write_profile(library, campaign, chosen, raw, error) &&
        run_tool((const char *[]){"llvm-profdata", "merge", "-o", "indexed", "raw", NULL}, scratch,
                 &output, error) &&
        run_tool((const char *[]){"llvm-cov", "export", "-format=lcov", "-instr-profile=indexed",
                                  library, NULL},
                 scratch, &output, error);
    if (measured)
        read_lcov(files, output.bytes, root);
    text_free(&output);
    free(raw);
    free(library);
    free(built);
    return measured && (files->count || text_fail(error, "llvm-cov names no file in %s", root));
}

bool source_measure(source_list *files, const char *campaign, const char *kernel,
                    const struct machine_options *chosen, struct text *error)
{
    const char *temporary = getenv("TMPDIR");
    char *scratch = store_path(temporary && *temporary ? temporary : "/tmp", "vmfuzz-XXXXXX");
    char *named = kernel ? memory_string(kernel) : resource_path("src/core");
    char *root = realpath(named, NULL);
    bool measured = false;
    if (!root) {
        text_printf(error, "cannot find the kernel %s; name it with --kernel", named);
    } else if (!mkdtemp(scratch)) {
        text_printf(error, "cannot create %s: %s", scratch, strerror(errno));
    } else {
        measured = measure_in(scratch, files, campaign, root, chosen, error);
        folder_remove(scratch);
    }
    free(root);
    free(named);
    free(scratch);
    return measured;
}

static json_t *file_json(const struct source_file *file)
{
    json_t *lines = json_array(), *branches = json_array();
    for (size_t number = 0; number < file->lines.count; number++)
        if (file->lines.items[number] == LINE_MISSED)
            json_array_append_new(lines, json_integer((json_int_t)number));
    VECTOR_EACH(line, &file->missed_branches)
        json_array_append_new(branches, json_integer(*line));
    return json_pack("{so si si so so}", "file", escape_json(file->name), "lines",
                     file->counts[LINE_REACHED] + file->counts[LINE_MISSED], "branches",
                     file->branch_count, "missed_lines", lines, "missed_branches", branches);
}

json_t *source_json(const source_list *files)
{
    json_t *list = json_array();
    VECTOR_EACH(file, files)
        json_array_append_new(list, file_json(file));
    return list;
}

void source_free(source_list *files)
{
    VECTOR_EACH(file, files) {
        free(file->name);
        text_free(&file->text);
        VECTOR_FREE(&file->lines);
        VECTOR_FREE(&file->missed_branches);
    }
    VECTOR_FREE(files);
}
