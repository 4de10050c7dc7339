// Which kernel is meant: by the user, and by the comments at the end of a finding's trace.
//
//   # kernel: /home/me/xv6
//   # run: make qemu LAB=cow
//   # frames/leak in uvmcopy: uvmcopy leaked 1 frame
#pragma once

#include "check/finding.h"
#include "trace/trace.h"

// As the user wrote it.
struct kernel_choice {
    const char *folder;  // NULL for the core that ships with vmfuzz
    const char *command; // that boots it; NULL for "make qemu"
    const char *binding; // the file that describes its calls; NULL for the tree's own, if any
    enum backend_choice backend;
};

// The folder, or words for the built-in core.
const char *choice_name(const char *folder);

// Appends the flags that make the same choice, each after a space.
void choice_print_flags(const struct kernel_choice *choice, struct text *out);

#define PROVENANCE_SUSPECTED "suspected" // in place of a title

// All zeroes says nothing. What it names is never built or run, as anybody may have written it.
struct provenance {
    bool is_finding;
    bool is_suspected; // only by a worker, and never confirmed
    enum rule rule;
    char function[NAME_LIMIT];

    bool names_kernel;
    char *folder, *command, *binding; // as in a kernel_choice, but the paths are absolute
};

// Appends the comments that name the kernel.
void provenance_print(const struct kernel_choice *choice, struct text *out);

// A file that cannot be read says nothing.
void provenance_read(struct provenance *provenance, const char *path);
void provenance_free(struct provenance *provenance);

// Whether the trace is a finding of a kernel other than the chosen one. A tree that is no longer
// where it was may have been moved, or be on somebody else's computer, so any tree stands for it.
bool provenance_is_other(const struct provenance *provenance, const struct kernel_choice *choice);

// Appends why the finding at `path` cannot be judged on the chosen kernel, and what to run. That is
// "vmfuzz VERB", the right kernel's flags, and `rest`.
void provenance_explain(const struct provenance *provenance, const struct kernel_choice *choice,
                        const char *path, const char *verb, const char *rest, struct text *out);
