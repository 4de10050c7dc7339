#include "backends/image/launch/fw.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/clang.h"
#include "backends/host/compile/plan.h"
#include "backends/host/compile/words.h"
#include "base/random.h"

#include <errno.h>

static const struct {
    const char *name, *entry;
    unsigned xlen;
} kernels[FW_KERNEL_COUNT] = {
    [FW_RV32] = {"kernel-rv32", "firmware_entry", 32},
    [FW_RV64] = {"kernel-rv64", "firmware_entry", 64},
    [FW_RV64_OPENSBI] = {"kernel-rv64-sbi", "kernel_entry", 64},
};

// The compiler runs in `folder`. The other two are prefixes of paths from there, so that equal
// files of different copies share their objects.
struct sources {
    char *folder;
    const char *core;
    char *fw;
    const struct entry *entry;
};

static bool holds_core(const char *folder, const char *prefix)
{
    char *inner = text_format("%s/%s", folder, prefix);
    bool found = file_exists_in(inner, "hw.h") && file_exists_in(inner, "vm.c");
    free(inner);
    return found;
}

bool fw_takes(const char *folder)
{
    return !file_exists_in(folder, "port.c") &&
           (holds_core(folder, "") || holds_core(folder, "core/"));
}

static char *path_in(const struct sources *sources, const char *prefix, const char *name)
{
    return prefix[0] == '/' ? text_format("%s%s", prefix, name)
                            : text_format("%s/%s%s", sources->folder, prefix, name);
}

static bool add_cpu_flags(string_list *flags, unsigned xlen, const char *purpose,
                          struct text *error)
{
    char *name = text_format("fw-rv%u-%s", xlen, purpose);
    bool read = clang_add_flags(flags, name, error);
    free(name);
    return read;
}

static bool add_unit(struct plan *plan, const struct sources *sources, char *source, unsigned xlen,
                     struct text *error)
{
    struct unit *unit = VECTOR_PUSH(&plan->units);
    *unit = (struct unit){.folder = memory_string(sources->folder), .source = source};
    char *shipped = resource_path("src/");
    words_printf(&unit->flags, "-I./%s", sources->core);
    words_printf(&unit->flags, "-I%s", sources->fw);
    words_printf(&unit->flags, "-fdebug-prefix-map=%s=", shipped);
    free(shipped);
    return add_cpu_flags(&unit->flags, xlen, "compile", error);
}

// Adds the sources in PREFIX/PART. The user programs come ready made, as they need no core.
static bool add_units(struct plan *plan, const struct sources *sources, const char *prefix,
                      const char *part, unsigned xlen, struct text *error)
{
    string_list entries = {0};
    char *folder = path_in(sources, prefix, part);
    bool good = folder_list(folder, &entries, error);
    VECTOR_EACH(entry, &entries) {
        const char *name = file_base_name(*entry);
        if (good && (file_has_suffix(name, ".c") || file_has_suffix(name, ".S")) &&
            strcmp(name, "programs.S") != 0)
            good = add_unit(plan, sources, text_format("%s%s%s", prefix, part, name), xlen, error);
    }
    free(folder);
    strings_free(&entries);
    return good;
}

// The linker script knows the firmware's objects by their paths, which the cache's names lack.
static bool add_object(const struct unit *unit, const struct entry *entry, string_list *arguments,
                       struct text *error)
{
    if (!strstr(unit->source, "fw/firmware/")) {
        strings_add(arguments, unit->object);
        return true;
    }
    char *folder = entry_path(entry, "firmware");
    char *copy = *VECTOR_PUSH(arguments) =
        text_format("%s/%s.o", folder, file_base_name(unit->source));
    bool copied = folder_create(folder, error) && contents_copy(unit->object, copy, error);
    free(folder);
    return copied;
}

// The linker's arguments, and a hash of all that they stand for.
static bool plan_link_job(const struct plan *plan, const struct sources *sources,
                          enum fw_kernel kernel, struct clang_job *job, struct text *error)
{
    char *name = text_format("fw/programs-rv%u.a", kernels[kernel].xlen);
    char *programs = resource_path(name);
    char *script = path_in(sources, sources->fw, "kernel/kernel.ld");
    uint64_t programs_hash = 0, script_hash = 0;
    bool good = contents_hash(programs, &programs_hash, error) &&
                contents_hash(script, &script_hash, error) &&
                add_cpu_flags(&job->arguments, kernels[kernel].xlen, "link", error);
    words_printf(&job->arguments, "-Wl,--entry=%s", kernels[kernel].entry);
    uint64_t key = hash_mix(hash_mix(clang_identity(), programs_hash), script_hash);
    VECTOR_EACH(argument, &job->arguments)
        key = hash_string(key, *argument);
    VECTOR_EACH(unit, &plan->units) {
        key = hash_string(hash_string(key, file_base_name(unit->source)), unit->object);
        good = good && add_object(unit, sources->entry, &job->arguments, error);
    }
    job->product = cache_path(key, ".elf");
    strings_add(&job->arguments, programs);
    words_printf(&job->arguments, "-T%s", script);
    free(script);
    free(programs);
    free(name);
    return good;
}

static char *link_kernel(const struct plan *plan, const struct sources *sources,
                         enum fw_kernel kernel, struct text *error)
{
    struct clang_job job = {0};
    bool good = plan_link_job(plan, sources, kernel, &job, error);
    char *path = memory_string(job.product);
    if (good && !cache_holds(path)) {
        clang_jobs jobs = {0};
        *VECTOR_PUSH(&jobs) = job;
        good = clang_run(&jobs, error);
    } else {
        strings_free(&job.arguments);
        free(job.product);
    }
    if (good)
        return path;
    free(path);
    return NULL;
}

static char *build_kernel(const struct sources *sources, enum fw_kernel kernel, struct text *error)
{
    struct plan plan = {.folder = sources->folder};
    unsigned xlen = kernels[kernel].xlen;
    bool good = add_units(&plan, sources, sources->fw, "kernel/", xlen, error) &&
                add_units(&plan, sources, sources->fw, "common/", xlen, error) &&
                add_units(&plan, sources, sources->core, "", xlen, error) &&
                (kernel == FW_RV64_OPENSBI ||
                 add_units(&plan, sources, sources->fw, "firmware/", xlen, error)) &&
                plan_compile(&plan, error);
    char *path = good ? link_kernel(&plan, sources, kernel, error) : NULL;
    plan_free(&plan);
    return path;
}

static char *shipped_kernel(enum fw_kernel kernel)
{
    char *name = text_format("fw/%s.elf", kernels[kernel].name), *path = resource_path(name);
    free(name);
    return path;
}

static bool finish_launch(const struct sources *sources, enum fw_kernel kernel,
                          struct launch *launch, struct text *error)
{
    const struct entry *entry = sources->entry;
    uint64_t firmware_hash = 0;
    launch->xlen = kernels[kernel].xlen;
    launch->root = memory_string(sources->folder);
    launch->built = memory_string(sources->folder);
    launch->entry = memory_string(entry->folder);
    if (kernel == FW_RV64_OPENSBI) {
        launch->firmware_kind = LAUNCH_FIRMWARE_OPENSBI;
        launch->firmware = launch_find_opensbi(launch->xlen);
    }
    if (!entry_keep(entry, &launch->kernel, &launch->hash, error) ||
        (launch->firmware && !entry_keep(entry, &launch->firmware, &firmware_hash, error)))
        return false;
    launch->symbols = memory_string(launch->kernel);
    launch->hash = hash_mix(launch->hash, firmware_hash);
    return true;
}

static enum launch_status find_kernels(const struct sources *sources, bool shipped,
                                       struct launch launches[FW_KERNEL_COUNT], struct text *error)
{
    if (!shipped && !(cache_open(error) && clang_find(error)))
        return LAUNCH_HOST_FAILED;
    for (enum fw_kernel kernel = 0; kernel < FW_KERNEL_COUNT; kernel++) {
        struct text cause = {0};
        struct launch *launch = &launches[kernel];
        launch->kernel = shipped ? shipped_kernel(kernel) : build_kernel(sources, kernel, &cause);
        if (!launch->kernel)
            text_printf(error, "the kernel in fw/ does not build around this core:\n%s",
                        text_string(&cause));
        text_free(&cause);
        if (!launch->kernel)
            return LAUNCH_BUILD_FAILED;
        if (!finish_launch(sources, kernel, launch, error))
            return LAUNCH_HOST_FAILED;
    }
    return LAUNCH_READY;
}

enum launch_status fw_find(const char *folder, const struct entry *entry,
                           struct launch launches[FW_KERNEL_COUNT], struct launch_names *names,
                           struct text *error)
{
    struct sources sources = {.folder = folder ? realpath(folder, NULL) : resource_path("src"),
                              .entry = entry};
    if (!sources.folder) {
        text_printf(error, "cannot read %s: %s", folder, strerror(errno));
        return LAUNCH_HOST_FAILED;
    }
    sources.core = holds_core(sources.folder, "") ? "" : "core/";
    sources.fw = file_exists_in(sources.folder, "fw/kernel/kernel.ld") ? memory_string("fw/")
                                                                       : resource_path("src/fw/");
    enum launch_status status = find_kernels(&sources, !folder, launches, error);
    char *headers = path_in(&sources, sources.fw, "common");
    launch_names_read_headers(headers, names);
    free(headers);
    free(sources.folder);
    free(sources.fw);
    return status;
}
