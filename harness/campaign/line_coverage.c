#include "campaign/line_coverage.h"

#include "base/file.h"
#include "base/process.h"
#include "campaign/builds.h"
#include "campaign/profile.h"
#include "campaign/store.h"
#include "run/run.h"

#include <errno.h>
#include <string.h>

enum {
    TOOL_SECONDS = 120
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

static bool measure_in(const char *scratch, source_list *files, const char *campaign,
                       const char *root, const struct machine_options *chosen, struct text *error)
{
    char *built = builds_make_host(&(struct kernel_choice){.folder = root}, VARIANT_COVER, error);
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
        source_read_lcov(files, output.bytes, root);
    text_free(&output);
    free(raw);
    free(library);
    free(built);
    return measured && (files->count || text_fail(error, "llvm-cov names no file in %s", root));
}

bool line_coverage_measure(source_list *files, const char *campaign, const char *kernel,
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
