#include "campaign/builds.h"

#include "backends/image/description.h"
#include "backends/image/launch/fw.h"
#include "backends/image/launch/root.h"
#include "campaign/progress.h"

#include <string.h>

enum kernel_kind builds_kind(const struct kernel_choice *choice)
{
    if (!choice->folder || (!choice->command && fw_takes(choice->folder)))
        return KERNEL_CORE;
    char *port = text_format("%s/port.c", choice->folder), *cplusplus = text_format("%spp", port);
    bool is_port = file_exists(port) || file_exists(cplusplus);
    free(cplusplus);
    free(port);
    return is_port ? KERNEL_PORT : KERNEL_TREE;
}

bool builds_allow(const struct kernel_choice *choice, enum backend_choice backend)
{
    if (choice->backend)
        return choice->backend == backend;
    return backend == BACKEND_HOST || choice->command || builds_kind(choice) != KERNEL_PORT;
}

// The tree that lies a folder or two below the chosen one, or NULL. The caller frees it.
static char *find_inner_tree(const struct kernel_choice *choice)
{
    struct text ignored = {0};
    char *outer = realpath(choice->folder, NULL), *root = NULL;
    if (outer && root_find(outer, choice->command, &root, &ignored) == LAUNCH_READY &&
        strcmp(root, outer) == 0) {
        free(root);
        root = NULL;
    }
    text_free(&ignored);
    free(outer);
    return root;
}

char *builds_make_host(const struct kernel_choice *choice, enum variant variant, struct text *error)
{
    struct text refusal = {0};
    char *library = target_build(choice->folder, variant, &refusal);
    char *inner = !library && builds_kind(choice) == KERNEL_TREE ? find_inner_tree(choice) : NULL;
    if (inner)
        library = target_build(inner, variant, error);
    else if (!library)
        text_add(error, text_string(&refusal));
    text_free(&refusal);
    free(inner);
    return library;
}

char *builds_make_image(const struct kernel_choice *choice,
                        void (*progress)(void *context, const char *line), void *context,
                        bool *is_mistake, struct text *error)
{
    char *path = NULL;
    *is_mistake = false;
    if (builds_kind(choice) == KERNEL_PORT && !choice->command)
        return target_build_for_cpu(choice->folder, error);
    *is_mistake =
        LAUNCH_BAD_BINDING == description_make(&(struct launch_request){.folder = choice->folder,
                                                                        .command = choice->command,
                                                                        .binding = choice->binding,
                                                                        .progress = progress,
                                                                        .context = context},
                                               &path, error);
    return path;
}

void builds_adopt(struct builds *builds, enum backend_choice backend, const char *path)
{
    builds->of[backend] = (struct build){.tried = true, .path = *path ? memory_string(path) : NULL};
}

struct runner *builds_open_detailed(struct builds *builds)
{
    struct text ignored = {0};
    char *path = builds_make_host(&builds->choice, VARIANT_DETAILED, &ignored);
    run_close(builds->runner);
    builds->runner = NULL;
    struct runner *runner = path ? run_open(path, CHECKS_STEP, &ignored) : NULL;
    if (runner)
        run_find_images_in(runner, builds->programs);
    text_free(&ignored);
    free(path);
    return runner;
}

static void show_build(void *line, const char *output)
{
    progress_show_build(line, output);
}

static void make(struct builds *builds, enum backend_choice backend)
{
    struct build *build = &builds->of[backend];
    struct progress_line line = {0};
    build->tried = true;
    if (!builds_allow(&builds->choice, backend))
        return;
    build->path = backend == BACKEND_HOST
                      ? builds_make_host(&builds->choice, builds->variant, &build->failure)
                      : builds_make_image(&builds->choice, show_build, &line, &build->is_mistake,
                                          &build->failure);
    progress_clear(&line);
}

struct runner *builds_open(struct builds *builds, enum backend_choice backend)
{
    struct build *build = &builds->of[backend];
    if (!build->tried)
        make(builds, backend);
    if (!build->path)
        return NULL;
    if (!builds->runner || builds->open != backend || builds->open_checks != builds->checks) {
        run_close(builds->runner);
        builds->runner = run_open(build->path, builds->checks, &build->failure);
        builds->open = backend;
        builds->open_checks = builds->checks;
    }
    if (builds->runner) {
        run_find_images_in(builds->runner, builds->programs);
    } else {
        free(build->path);
        build->path = NULL;
    }
    return builds->runner;
}

void builds_explain(const struct text *host, const struct text *image, struct text *out)
{
    text_add(out, text_string(host));
    if (host->length && image->length)
        text_add(out, "\nNor can vmfuzz run its image: ");
    text_add(out, text_string(image));
}

// A line that ends with a colon is only a heading.
char *builds_gist(const char *failure)
{
    int length = (int)strcspn(failure, "\n");
    if (!length || failure[length - 1] != ':' || !failure[length])
        return text_format("%.*s", length, failure);
    const char *next = failure + length + 1;
    return text_format("%.*s %.*s", length, failure, (int)strcspn(next, "\n"), next);
}

void builds_close(struct builds *builds)
{
    free(builds->programs);
    run_close(builds->runner);
    builds->runner = NULL;
    for (enum backend_choice backend = BACKEND_HOST; backend < BACKEND_COUNT; backend++) {
        free(builds->of[backend].path);
        text_free(&builds->of[backend].failure);
    }
}
