#include "class/confinement.h"

#include "base/process.h"

#include <string.h>

enum {
    TRIAL_SECONDS = 20
};

static void add_all(string_list *words, const char *const *more)
{
    while (*more)
        strings_add(words, *more++);
}

static void let_read(string_list *words, const char *path)
{
    char *real = realpath(path, NULL);
    if (real)
        add_all(words, (const char *[]){"--ro-bind", real, path, NULL});
    free(real);
}

// A cross-compiler in PATH needs the folders beside its own. A home folder is never given whole.
static void let_read_tools(string_list *words)
{
    char *list = memory_string(getenv("PATH") ?: "");
    for (char *rest = list, *folder; (folder = strsep(&rest, ":"));) {
        if (*folder != '/' || strncmp(folder, "/usr/", strlen("/usr/")) == 0 ||
            strrchr(folder, '/') == folder)
            continue;
        let_read(words, folder);
        *strrchr(folder, '/') = '\0';
        static const char *const parts[] = {"lib", "libexec", "riscv64-unknown-elf",
                                            "riscv64-unknown-linux-gnu"};
        for (size_t i = 0; i < COUNT_OF(parts); i++) {
            char *part = text_format("%s/%s", folder, parts[i]);
            let_read(words, part);
            free(part);
        }
    }
    free(list);
}

void confinement_add_words(const string_list *readable, const char *writable, string_list *words)
{
    static const char *const system[] = {
        "/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives", "/etc/ld.so.cache"};
    char *resources = resource_path("."), *real = realpath(resources, NULL);
    add_all(words, (const char *[]){"bwrap",
                                    "--unshare-all",
                                    "--die-with-parent",
                                    "--new-session",
                                    "--clearenv",
                                    "--proc",
                                    "/proc",
                                    "--dev",
                                    "/dev",
                                    "--tmpfs",
                                    "/tmp",
                                    "--chdir",
                                    "/tmp",
                                    "--setenv",
                                    "HOME",
                                    "/tmp",
                                    "--setenv",
                                    "PATH",
                                    getenv("PATH") ?: "/usr/bin",
                                    NULL});
    for (size_t i = 0; i < COUNT_OF(system); i++)
        let_read(words, system[i]);
    let_read_tools(words);
    let_read(words, real ?: resources);
    add_all(words, (const char *[]){"--setenv", "VMFUZZ_RESOURCES", real ?: resources, NULL});
    VECTOR_EACH(path, readable)
        let_read(words, *path);
    if (writable)
        add_all(words, (const char *[]){"--bind", writable, writable, NULL});
    free(resources);
    free(real);
}

bool confinement_works(struct text *reason)
{
    string_list words = {0};
    struct text output = {0};
    char *program = process_find("bwrap");
    confinement_add_words(&(string_list){0}, NULL, &words);
    strings_add(&words, "true");
    *VECTOR_PUSH(&words) = NULL;
    bool works =
        program && process_run((const char *const *)words.items, NULL, TRIAL_SECONDS, &output) == 0;
    if (!works)
        text_printf(reason, "%.*s", program ? (int)strcspn(text_string(&output), "\n") : -1,
                    program ? text_string(&output) : "bubblewrap is not installed");
    strings_free(&words);
    text_free(&output);
    free(program);
    return works;
}
