// Runs build/vmfuzz as a user does. Each test works in a folder of its own, whose name has a space
// and an accent.
#pragma once

#include "base/file.h"
#include "base/tests/suite.h"
#include "report/field.h"

#include <sys/types.h>

#define VMFUZZ (BUILD_ROOT "/vmfuzz")
#define ROUND (SOURCE_ROOT "/corpus/round.trace")
#define WORDS(...) ((const char *const[]){__VA_ARGS__, NULL})

// A copy of core/ with one seeded bug, which CTest makes first. Tests share it and its cached
// build.
#define BUGGY_KERNEL (BUILD_ROOT "/buggy core")
#define BUGGY "--kernel", BUGGY_KERNEL

// Its finding, and a trace that shows it after some steps that do not matter.
#define SEEDED_RULE "isolation/shared-write"
#define SEEDED_TRACE                                                                               \
    "vmfuzz-trace 1\np0 sbrk 0x3000\np0 load HEAP\np0 fork p1\np1 load TEXT\npressure 0\n"         \
    "p1 copyout DATA 1 0x42\n"

struct command_run {
    pid_t process;
    int status, files[2];
    struct text output, errors; // as of the last call below
};

// Enters a new, empty folder.
void drive_begin(void);

struct command_run *drive_start(const char *const *words);
struct command_run *drive_finish(struct command_run *run);

// Starts vmfuzz with these arguments, or also waits for it and checks its exit status. It stays
// on the host, which is quick, unless the arguments choose again.
#define START(...) drive_start(WORDS(VMFUZZ, "--backend=host", __VA_ARGS__))
#define AUTO "--backend=auto"
#define IMAGE "--backend=image"
#define RUN(status, ...) drive_expect(START(__VA_ARGS__), status)
struct command_run *drive_expect(struct command_run *run, int status);

// Waits until the running command has written this on either stream.
void drive_await(struct command_run *run, const char *text);

// The limit is a guard against hangs, as the suite's own is.
#define AWAIT(condition)                                                                           \
    for (unsigned tries = 0; !(condition); tries++)                                                \
    drive_pause(tries, #condition)
void drive_pause(unsigned tries, const char *awaited);

json_t *drive_json(const struct command_run *run);

// The first element of the array `object[list]`, which must have one.
json_t *drive_first(const json_t *object, const char *list);

const char *drive_read(const char *path);
void drive_write(const char *path, const char *text);

#define ASSERT_HAS(text, part)                                                                     \
    ck_assert_msg(strstr(text, part), "no \"%s\" in:\n%.1800s", part, text)
#define ASSERT_LACKS(text, part)                                                                   \
    ck_assert_msg(!strstr(text, part), "\"%s\" is in:\n%.1800s", part, text)

// Fails if a campaign left a file half written, or its scratch folder.
void drive_assert_tidy(const char *campaign);

// Copies core/ into a new folder.
void drive_copy_core(const char *folder);

// Puts statements at the start of a function in a C file.
void drive_edit(const char *path, const char *function, const char *statements);

// Leaves a trace in vmfuzz-out/unconfirmed, for the next campaign to judge.
void drive_suspect(const char *name, const char *trace);
