// A copy of the xv6-style example for a test to edit. Its path has a space and an accent in it.
#pragma once

#include "backends/host/target.h"
#include "base/file.h"
#include "base/process.h"
#include "base/tests/suite.h"

#include <string.h>

#define COPY_FOLDER COPY_NAME " é's tree"

#define assert_mentions(text, part)                                                                \
    ck_assert_msg(strstr(text, part), "\"%s\" is not in:\n%s", part, text)

static inline void copy_run(const char *const *arguments)
{
    struct text output = {0};
    ck_assert_msg(process_run(arguments, NULL, 60, &output) == 0, "%s: %s", arguments[0],
                  text_string(&output));
    text_free(&output);
}

static inline void copy_make_of(const char *example)
{
    char *path = text_format("%s/harness/examples/%s", SOURCE_ROOT, example);
    folder_remove(COPY_FOLDER);
    copy_run((const char *[]){"cp", "-r", path, (COPY_FOLDER), NULL});
    free(path);
}

static inline void copy_make(void)
{
    copy_make_of("xv6-style");
}

// `name` is relative to the repository, without ".patch".
static inline void copy_patch(const char *name)
{
    char *path = text_format("%s/%s.patch", SOURCE_ROOT, name);
    copy_run((const char *[]){"patch", "-sp1", "-d", (COPY_FOLDER), "-i", path, NULL});
    free(path);
}

// Replaces the first `old` in the file, which is created if `old` is NULL.
static inline void copy_edit(const char *file, const char *old, const char *new)
{
    char *path = text_format("%s/%s", COPY_FOLDER, file);
    struct text before = {0}, after = {0}, error = {0};
    ck_assert(!old || file_read(path, 1 << 20, &before, &error));
    const char *start = text_string(&before), *place = old ? strstr(start, old) : start;
    ck_assert_msg(place, "%s does not have %s", file, old);
    text_printf(&after, "%.*s%s%s", (int)(place - start), start, new,
                old ? place + strlen(old) : "");
    ck_assert(file_write(path, after.bytes, after.length, &error));
    text_free(&before);
    text_free(&after);
    free(path);
}

static inline void copy_append(const char *file, const char *text)
{
    char *path = text_format("%s/%s", COPY_FOLDER, file);
    FILE *stream = fopen(path, "ae");
    ck_assert(stream && fputs(text, stream) >= 0 && fclose(stream) == 0);
    free(path);
}

// The library's path, valid until the next call.
static inline const char *copy_build(void)
{
    static char *library;
    struct text error = {0};
    free(library);
    library = target_build(COPY_FOLDER, VARIANT_CHECKED, &error);
    ck_assert_msg(library, "%s", text_string(&error));
    return library;
}
