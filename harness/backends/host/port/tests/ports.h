// The ports that tests start from, and ways to change and to fuzz a copy of one.
#pragma once

#include "tests/drive.h"

#include <string.h>

#define EXAMPLE (SOURCE_ROOT "/harness/examples/port")
#define MINIMAL (SOURCE_ROOT "/harness/examples/port/minimal")
#define UNUSUAL (SOURCE_ROOT "/harness/backends/host/port/tests/unusual")
#define CLASSES (SOURCE_ROOT "/harness/backends/host/port/tests/classes")

#define FUZZ(status, cases, ...)                                                                   \
    RUN(status, "fuzz", "--jobs", "1", "--seed", "1", "--json", "--cases", cases, __VA_ARGS__)

static inline void copy_port(const char *folder)
{
    folder_remove("port");
    folder_remove("vmfuzz-out");
    drive_expect(drive_start(WORDS("cp", "-R", folder, "port")), 0);
}

static inline void replace(const char *path, const char *old, const char *new)
{
    const char *text = drive_read(path), *found = strstr(text, old);
    ck_assert_msg(found, "no \"%s\" in %s", old, path);
    char *changed = text_format("%.*s%s%s", (int)(found - text), text, new, found + strlen(old));
    drive_write(path, changed);
    free(changed);
}

// `operations` is a list of names, each followed by a space.
static inline void assert_succeeded(const struct command_run *run, const char *operations)
{
    const json_t *counts = json_object_get(drive_json(run), "operations");
    for (const char *next = operations; *next; next = strchr(next, ' ') + 1) {
        char *name = text_format("%.*s", (int)strcspn(next, " "), next);
        ck_assert_msg(field_integer(json_object_get(counts, name), "ok") > 0, "no %s", name);
        free(name);
    }
}
