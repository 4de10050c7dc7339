#include "backends/image/launch/tools.h"

#include "backends/image/launch/survey.h"
#include "base/process.h"
#include "base/random.h"

#include <errno.h>
#include <glob.h>
#include <unistd.h>

#define SCRIPT "launch/tool.sh"

static const char *const host_tools[] = {"gcc", "cc", "g++", "c++", "clang", "clang++", "ld.lld"};
static const char *const cross_tools[] = {
    "gcc", "g++", "cpp",    "as",   "ld",    "objcopy", "objdump", "readelf",
    "ar",  "nm",  "ranlib", "size", "strip", "strings", "c++filt", "addr2line"};
static const char *const architectures[] = {"riscv64", "riscv32", "riscv"};
static const char *const systems[] = {"unknown-elf",       "elf",        "none-elf",
                                      "none-embed",        "linux-gnu",  "linux-musl",
                                      "unknown-linux-gnu", "suse-linux", "unknown-linux-musl"};

// Other variables are withheld. Most would not be meant for this build, as CFLAGS or the MAKEFLAGS
// of a make that started vmfuzz, and the cache would have to depend on them all.
static const char *const deciding_variables[] = {
    "TOOLPREFIX=",      "CROSS_COMPILE=",     "RISCV", "CPUS=", "LAB=", "RUSTFLAGS=", "RUSTUP_",
    "RUSTC_BOOTSTRAP=", "CARGO_TARGET_RISCV", "NIX_"};
static const char *const other_variables[] = {
    "HOME=", "USER=", "LOGNAME=", "TMPDIR=", "LD_LIBRARY_PATH=", "CARGO_HOME=", "PYENV_"};

static bool starts_with_any(const char *pair, const char *const *starts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strncmp(pair, starts[i], strlen(starts[i])) == 0)
            return true;
    return false;
}

static const char *search_path(void)
{
    const char *path = getenv("PATH");
    return path && *path ? path : "/usr/bin:/bin";
}

static void list_cross_compilers(string_list *paths)
{
    for (const char *next = search_path(); *next;) {
        size_t length = strcspn(next, ":");
        char *pattern = text_format("%.*s/riscv*-gcc", (int)length, next);
        glob_t found;
        if (glob(pattern, 0, NULL, &found) == 0)
            for (size_t i = 0; i < found.gl_pathc; i++)
                strings_add(paths, found.gl_pathv[i]);
        globfree(&found);
        free(pattern);
        next += length + (next[length] == ':');
    }
}

uint64_t tools_hash(void)
{
    string_list programs = {0};
    list_cross_compilers(&programs);
    for (size_t i = 0; i < COUNT_OF(host_tools); i++) {
        char *path = process_find(host_tools[i]);
        if (path)
            *VECTOR_PUSH(&programs) = path;
    }
    uint64_t hash = 0;
    struct text ignored = {0};
    char *script = resource_path(SCRIPT);
    contents_hash(script, &hash, &ignored);
    struct stat status;
    VECTOR_EACH(program, &programs)
        if (stat(*program, &status) == 0)
            hash = hash_mix(hash, survey_signature(&status));
    for (char **pair = environ; *pair; pair++)
        if (starts_with_any(*pair, deciding_variables, COUNT_OF(deciding_variables)))
            hash += hash_string(0, *pair); // a sum, as their order means nothing
    free(script);
    text_free(&ignored);
    strings_free(&programs);
    return hash;
}

static bool add_link(const char *bin, const char *prefix, const char *name, struct text *error)
{
    char *path = text_format("%s/%s%s", bin, prefix, name);
    bool good = symlink("tool", path) == 0 || errno == EEXIST ||
                text_fail(error, "cannot write %s: %s", path, strerror(errno));
    free(path);
    return good;
}

static bool add_links(const char *bin, struct text *error)
{
    string_list prefixes = {0};
    list_cross_compilers(&prefixes);
    VECTOR_EACH(path, &prefixes)
        (*path)[strlen(*path) - strlen("gcc")] = '\0';
    for (size_t i = 0; i < COUNT_OF(architectures); i++) {
        for (size_t j = 0; j < COUNT_OF(systems); j++) {
            char *prefix = text_format("%s-%s-", architectures[i], systems[j]);
            strings_add(&prefixes, prefix);
            free(prefix);
        }
    }
    bool good = add_link(bin, "qemu-system-", "riscv64", error) &&
                add_link(bin, "qemu-system-", "riscv32", error);
    VECTOR_EACH(prefix, &prefixes)
        for (size_t i = 0; good && i < COUNT_OF(cross_tools); i++)
            good = add_link(bin, file_base_name(*prefix), cross_tools[i], error);
    for (size_t i = 0; good && i < COUNT_OF(host_tools); i++) {
        char *real = process_find(host_tools[i]);
        good = !real || add_link(bin, "", host_tools[i], error);
        free(real);
    }
    strings_free(&prefixes);
    return good;
}

static void make_environment(const struct entry *entry, const char *bin, string_list *environment)
{
    for (char **pair = environ; *pair; pair++)
        if (starts_with_any(*pair, deciding_variables, COUNT_OF(deciding_variables)) ||
            starts_with_any(*pair, other_variables, COUNT_OF(other_variables)))
            strings_add(environment, *pair);
    *VECTOR_PUSH(environment) = text_format("PATH=%s:%s", bin, search_path());
    *VECTOR_PUSH(environment) = text_format("GIT_CEILING_DIRECTORIES=%s", entry->folder);
    strings_add(environment, "GIT_OPTIONAL_LOCKS=0");
    strings_add(environment, "LC_ALL=C"); // the log is searched for English messages
    strings_add(environment, "TERM=dumb");
}

bool tools_install(const struct entry *entry, string_list *environment, struct text *error)
{
    if (strchr(entry->folder, ':'))
        return text_fail(error, "PATH cannot name %s; set XDG_CACHE_HOME to a folder with no colon",
                         entry->cache);
    entry_remove(entry, "bin");
    char *bin = entry_path(entry, "bin"), *tool = entry_path(entry, "bin/tool");
    char *script = resource_path(SCRIPT);
    struct text path = {0};
    text_printf(&path, "%s\n", search_path());
    bool good = folder_create(bin, error) && contents_copy(script, tool, error) &&
                entry_write(entry, "bin/path", &path, error) && add_links(bin, error);
    if (good && (chmod(tool, 0755) != 0 || access(tool, X_OK) != 0))
        good = text_fail(error, "cannot run programs in %s; set XDG_CACHE_HOME to another folder",
                         entry->cache);
    make_environment(entry, bin, environment);
    text_free(&path);
    free(script);
    free(tool);
    free(bin);
    return good;
}
