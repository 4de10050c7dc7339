#include "backends/image/launch/launch.h"

#include "backends/image/launch/attempt.h"
#include "backends/image/launch/copy.h"
#include "backends/image/launch/git.h"
#include "backends/image/launch/guard.h"
#include "backends/image/launch/manifest.h"
#include "backends/image/launch/options.h"
#include "backends/image/launch/programs.h"
#include "backends/image/launch/root.h"
#include "backends/image/launch/tools.h"
#include "base/random.h"

#include <errno.h>

struct job {
    const struct launch_request *request;
    const char *folder; // absolute, and all of it is copied: a Makefile may reach above its own
    struct entry entry;
    struct launch *launch;
    struct text *error;
};

static bool add_readme(const struct job *job)
{
    static const char words[] = "This file stands in for a README that the tree lacks.\n";
    char *path = text_format("%s/README", job->launch->built);
    bool written = file_exists(path) || file_write(path, words, strlen(words), job->error);
    free(path);
    return written;
}

static bool start_afresh(const struct job *job, unsigned remedies)
{
    const struct entry *entry = &job->entry;
    return copy_afresh(entry, job->folder, job->error) &&
           (!(remedies & REMEDY_UNPIN_TOOLS) || copy_unpin_tools(entry, job->error)) &&
           (!(remedies & REMEDY_README) || add_readme(job)) &&
           (!(remedies & REMEDY_SMALL_PROGRAMS) ||
            entry_write(entry, "notes/small-programs", &(struct text){0}, job->error));
}

static enum launch_status build(const struct job *job, const struct manifest *manifest)
{
    // Without a guard, only the PATH keeps the real QEMU away.
    unsigned applied = guard_can_trace() ? 0 : REMEDY_UNPIN_TOOLS, wanted;
    entry_remove(&job->entry, "manifest"); // so that an interrupted build is never continued
    entry_trim_others(&job->entry);
    bool prepared = manifest->reusable && copy_can_update(&manifest->changed)
                        ? copy_update(&job->entry, job->folder, &manifest->changed, job->error)
                        : start_afresh(job, applied);
    enum launch_status status = LAUNCH_HOST_FAILED;
    struct text failure = {0};
    while (prepared) {
        status = attempt_build(&job->entry, job->launch->built, job->request, &wanted, &failure);
        wanted &= ~applied;
        if (!wanted)
            break;
        applied |= wanted & -wanted; // one at a time, the likeliest first
        text_clear(&failure);
        prepared = start_afresh(job, applied);
    }
    text_add(job->error, text_string(&failure));
    text_free(&failure);
    // A compiler that reports an error leaves no half-written file, so the rest can be kept.
    bool sound = status == LAUNCH_READY || (status == LAUNCH_BUILD_FAILED && !applied);
    if (!prepared || (sound && !manifest_save(&job->entry, manifest, job->error)))
        return LAUNCH_HOST_FAILED;
    return status;
}

static enum launch_status bring_up_to_date(const struct job *job)
{
    uint64_t recipe = hash_mix(tools_hash(), git_branch_hash(job->launch->root));
    struct manifest manifest;
    enum launch_status status = LAUNCH_HOST_FAILED;
    if (manifest_compare(&job->entry, job->folder, recipe, &manifest, job->error)) {
        if (!manifest.reusable || manifest.changed.count || !entry_has(&job->entry, ATTEMPT_RECORD))
            status = build(job, &manifest);
        else if (!manifest.outdated || manifest_save(&job->entry, &manifest, job->error))
            status = LAUNCH_READY;
    }
    manifest_free(&manifest);
    return status;
}

char *launch_find_opensbi(unsigned xlen)
{
    char *paths[] = {
        text_format("/usr/share/qemu/opensbi-riscv%u-generic-fw_dynamic.bin", xlen),
        text_format("/usr/local/share/qemu/opensbi-riscv%u-generic-fw_dynamic.bin", xlen),
        text_format("/usr/lib/riscv%u-linux-gnu/opensbi/generic/fw_dynamic.bin", xlen),
        xlen == 32 ? resource_path("qemu/sbi-rv32.elf") : memory_string(""),
    };
    char *found = NULL;
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        if (!found && file_exists(paths[i]))
            found = memory_string(paths[i]);
        free(paths[i]);
    }
    return found;
}

static enum launch_status keep(const struct job *job, const char *role, char **path)
{
    uint64_t hash = 0;
    struct stat status;
    if (*path && (stat(*path, &status) != 0 || !S_ISREG(status.st_mode))) {
        const char *built = job->launch->built;
        text_printf(job->error,
                    "the launch command names the %s %s, but the build makes no such file", role,
                    path_is_within(*path, built) ? *path + strlen(built) + 1 : *path);
        return LAUNCH_NO_IMAGE;
    }
    if (*path && !entry_keep(&job->entry, path, &hash, job->error))
        return LAUNCH_HOST_FAILED;
    job->launch->hash = hash_mix(job->launch->hash, hash);
    return LAUNCH_READY;
}

static enum launch_status keep_files(const struct job *job)
{
    struct launch *launch = job->launch;
    launch->symbols = programs_find_symbols(job->entry.tree, launch->kernel);
    const struct {
        const char *role;
        char **path;
    } files[] = {
        {"kernel", &launch->kernel},           {"kernel", &launch->symbols},
        {"firmware", &launch->firmware},       {"initrd", &launch->initrd},
        {"device tree", &launch->device_tree},
    };
    enum launch_status status = LAUNCH_READY;
    for (size_t i = 0; status == LAUNCH_READY && i < COUNT_OF(files); i++)
        status = keep(job, files[i].role, files[i].path);
    for (size_t i = 0; status == LAUNCH_READY && i < LAUNCH_SLOTS; i++) {
        status = keep(job, "disk", &launch->disks[i].file);
        launch->hash = hash_mix(launch->hash, launch->disks[i].read_only);
    }
    return status;
}

static enum launch_status describe(const struct job *job)
{
    struct launch *launch = job->launch;
    struct text record = {0}, cause = {0};
    entry_read(&job->entry, ATTEMPT_RECORD, &record);
    bool parsed = options_read_record(&record, launch, &cause);
    if (!parsed)
        text_printf(job->error, "vmfuzz cannot follow the launch command: %s", text_string(&cause));
    text_free(&record);
    text_free(&cause);
    if (!parsed)
        return LAUNCH_NO_IMAGE;
    if (launch->firmware_kind == LAUNCH_FIRMWARE_OPENSBI &&
        !(launch->firmware = launch_find_opensbi(launch->xlen))) {
        text_add(job->error, "the kernel boots on QEMU's OpenSBI, which is missing; on Debian or "
                             "Ubuntu, install opensbi");
        return LAUNCH_NO_TOOLCHAIN;
    }
    uint64_t settings[] = {launch->xlen, launch->kernel_address, launch->legacy_virtio,
                           launch->ram_size, launch->harts};
    launch->hash = hash_bytes(0, settings, sizeof settings);
    launch->hash = hash_string(launch->hash, launch->append ? launch->append : "");
    launch->hash = hash_string(launch->hash, launch->cpu ? launch->cpu : "");
    return keep_files(job);
}

static enum launch_status find_in_cache(struct job *job)
{
    struct launch *launch = job->launch;
    const char *command = job->request->command;
    uint64_t key = hash_string(hash_string(0, job->folder), launch->root);
    enum launch_status status = LAUNCH_HOST_FAILED;
    if (entry_open(&job->entry, command ? hash_string(key, command) : key, job->error)) {
        launch->entry = memory_string(job->entry.folder);
        launch->built = text_format("%s%s", job->entry.tree, launch->root + strlen(job->folder));
        status = bring_up_to_date(job);
    }
    if (status == LAUNCH_READY)
        status = describe(job);
    entry_close(&job->entry);
    return status;
}

enum launch_status launch_find(const struct launch_request *request, struct launch *launch,
                               struct text *error)
{
    *launch = (struct launch){0};
    char *folder = realpath(request->folder, NULL);
    if (!folder || !file_is_folder(folder)) {
        text_printf(error, "cannot read %s: %s", request->folder,
                    strerror(folder ? ENOTDIR : errno));
        free(folder);
        return LAUNCH_HOST_FAILED;
    }
    struct job job = {.request = request, .folder = folder, .launch = launch, .error = error};
    enum launch_status status = root_find(folder, request->command, &launch->root, error);
    if (status == LAUNCH_READY)
        status = find_in_cache(&job);
    free(folder);
    return status;
}

void launch_free(struct launch *launch)
{
    char *strings[] = {launch->root,        launch->built,  launch->entry,    launch->kernel,
                       launch->symbols,     launch->initrd, launch->firmware, launch->append,
                       launch->device_tree, launch->cpu};
    for (size_t i = 0; i < COUNT_OF(strings); i++)
        free(strings[i]);
    for (size_t i = 0; i < LAUNCH_SLOTS; i++)
        free(launch->disks[i].file);
    strings_free(&launch->absent);
    *launch = (struct launch){0};
}
