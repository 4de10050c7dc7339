// The kernel that a command runs, and what the user is told about it.
#pragma once

#include "campaign/examination.h"
#include "cli/cli.h"

// Names the kernel on standard error. In a tree that was not chosen, it says how to choose it.
void cli_name_kernel(const struct cli_options *options);

// Nothing is built yet. Close it with builds_close.
struct builds cli_builds(const struct cli_options *options, enum checks checks);

// Fails if the trace is a finding of another kernel, on which it has just passed.
void cli_refuse_pass(const struct cli_options *options, const char *path,
                     const struct provenance *provenance);

// Reads the trace at `path` for an examination. It fails at once if that is a finding of a tree,
// and the user has named none.
void cli_begin_examination(const struct cli_options *options, const char *path,
                           struct builds *builds, struct examination *examination);

// examine_open, with the programs that lie beside the trace. It fails if the kernel does not build.
// The first boot on each back end is introduced on standard error, and `summary` (which may be
// NULL) gets the first profile.
const struct kernel_profile *cli_open(const struct cli_options *options, const char *path,
                                      struct examination *examination, json_t *summary);

// For the command's one trace: the three stages of an examination. It fails unless the trace passes
// or has a finding. Afterwards the back end that shows that is open.
enum verdict cli_examine(const struct cli_options *options, struct builds *builds,
                         struct examination *examination);

// The examination's finding, with where it is and how to replay it.
json_t *cli_record(const struct cli_options *options, const char *path,
                   const struct examination *examination);
