// What the commands share. A command is a function here and a row in the table of commands.c.
// Results go to standard output, progress and errors to standard error.
#pragma once

#include "base/file.h"
#include "campaign/engine.h"
#include "report/known.h"
#include "report/provenance.h"
#include "run/run.h"

#include <jansson.h>

enum {
    STATUS_CLEAN,
    STATUS_FINDINGS,
    STATUS_ERROR, // bad usage, bad input, a failed build, or a run that is inconclusive
};

enum {
    CAMPAIGN_SECONDS = 60 // without --time or --cases
};

// The command line. An option that was not given is zero, unless a default is noted.
struct cli_options {
    const char *command;
    string_list arguments; // those that are not options; as many as the command's row allows
    struct kernel_choice kernel;
    bool any_kernel;
    struct machine_options machine;
    bool json;
    bool json_errors; // known before the rest is parsed, so that a mistake in that is JSON too
    const char *out, *known, *junit, *sarif, *gradescope, *csv;
    bool verbose;
    char **words; // all of them as they were given, ending with NULL

    bool qemu, gdb;
    uint64_t repeat;    // 1
    enum checks checks; // CHECKS_STEP

    double seconds;
    uint64_t cases, jobs, seed;
    enum engine engine;
    bool seeded, no_corpus, first;
    string_list images;

    double limit;
    uint64_t task;
    bool has_task;
    string_list for_campaigns; // those options that `class` passes on as they are
};

// Each returns the exit status.
int cli_fuzz(const struct cli_options *options);
int cli_replay(const struct cli_options *options);
int cli_replay_qemu(const struct cli_options *options);
int cli_shrink(const struct cli_options *options);
int cli_keep(const struct cli_options *options);
int cli_merge(const struct cli_options *options);
int cli_explain(const struct cli_options *options);
int cli_explain_rule(const struct cli_options *options);
int cli_debug(const struct cli_options *options);
int cli_class(const struct cli_options *options);
int cli_export(const struct cli_options *options);
int cli_report(const struct cli_options *options);
int cli_decode(const struct cli_options *options);

// Prints "vmfuzz: MESSAGE", or with --json also {"error": MESSAGE}, and exits with STATUS_ERROR.
_Noreturn void cli_fail(const struct cli_options *options, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

// The helpers below end the program through cli_fail if they cannot do their work.

struct trace_file {
    const char *path;
    struct trace trace;
    struct provenance provenance;
};

// The files named by the arguments, and the *.trace files in and below named folders.
void cli_list_traces(const struct cli_options *options, string_list *paths);

void cli_read_trace(const struct cli_options *options, const char *path, struct trace *trace);

// The images that a trace names are looked for in its folder. The caller frees that name.
char *cli_folder_of(const char *path);

// Fails now, not after hours of work, if the file cannot be written. `path` may be NULL.
void cli_check_writable(const struct cli_options *options, const char *path);

void cli_write(const struct cli_options *options, const char *path, const struct text *text);

// Reads the file of --known, if there is one.
void cli_read_known(const struct cli_options *options, known_list *known);

// Writes the files of --sarif and --gradescope, if there are any. False after saying why it cannot.
bool cli_write_formats(const struct cli_options *options, const json_t *summary);

// Those that this process may use, which under a batch system are not all.
unsigned cli_count_cores(void);

// Prints the value and releases it. Make strings with escape_json (report/escape.h), which takes
// any bytes.
void cli_print_json(json_t *value);
