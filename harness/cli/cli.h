// What the commands share. A command is a function here and a row in the table of commands.c.
// Results go to standard output, progress and errors to standard error.
#pragma once

#include "base/file.h"
#include "campaign/engine.h"
#include "report/known.h"
#include "run/run.h"

#include <jansson.h>

enum {
    STATUS_CLEAN,
    STATUS_FINDINGS,
    STATUS_ERROR, // bad usage, bad input or a failed build
};

// The command line. An option that was not given is zero, unless a default is noted.
struct cli_options {
    string_list arguments; // those that are not options; as many as the command's row allows
    const char *kernel;    // NULL for the core that ships with vmfuzz
    const char *run;       // NULL for "make qemu"
    enum backend_choice backend;
    struct machine_options machine;
    bool json;
    bool json_errors; // known before the rest is parsed, so that a mistake in that is JSON too
    const char *out, *known, *junit;

    bool qemu;
    uint64_t repeat;    // 1
    enum checks checks; // CHECKS_STEP

    double seconds;
    uint64_t cases, jobs, seed;
    enum engine engine;
    bool seeded, no_corpus, first;
    string_list images;
};

// Each returns the exit status.
int cli_fuzz(const struct cli_options *options);
int cli_replay(const struct cli_options *options);
int cli_replay_qemu(const struct cli_options *options);
int cli_shrink(const struct cli_options *options);
int cli_keep(const struct cli_options *options);
int cli_merge(const struct cli_options *options);
int cli_explain(const struct cli_options *options);
int cli_export(const struct cli_options *options);
int cli_report(const struct cli_options *options);
int cli_decode(const struct cli_options *options);

// Prints "vmfuzz: MESSAGE", or with --json also {"error": MESSAGE}, and exits with STATUS_ERROR.
_Noreturn void cli_fail(const struct cli_options *options, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

// The helpers below end the program through cli_fail if they cannot do their work.

// Builds the chosen kernel in the variant that suits `checks`, and calls run_open.
struct runner *cli_open_kernel(const struct cli_options *options, enum checks checks);

// Boots with the trace's options under the user's. It says on standard error what was
// detected and what is not checked.
const struct kernel_profile *cli_boot(struct runner *runner, const struct cli_options *options,
                                      const struct trace *trace);

struct trace_file {
    char *path;
    struct trace trace;
};

typedef VECTOR(struct trace_file) trace_file_list;

// Reads the files named by the arguments, and the *.trace files in and below named folders. So a
// mistake in any of them shows before a kernel is built.
void cli_read_traces(const struct cli_options *options, trace_file_list *files);
void cli_free_traces(trace_file_list *files);

void cli_read_trace(const struct cli_options *options, const char *path, struct trace *trace);

// The images that a trace names are looked for in its folder. The caller frees that name.
char *cli_folder_of(const char *path);
void cli_search_beside(struct runner *runner, const char *path);

// Fails now, not after hours of work, if the file cannot be written. `path` may be NULL.
void cli_check_writable(const struct cli_options *options, const char *path);

// Reads the file of --known, if there is one.
void cli_read_known(const struct cli_options *options, known_list *known);

// A finding in the trace at `path`, as people read it and as --json has it. It must be described.
void cli_print_finding(const struct cli_options *options, const char *path,
                       const struct trace *trace, const struct finding *finding);
json_t *cli_finding_json(const struct cli_options *options, const char *path,
                         const struct trace *trace, const struct finding *finding);

// Prints the value and releases it. Make strings with escape_json (report/escape.h), which takes
// any bytes.
void cli_print_json(json_t *value);
