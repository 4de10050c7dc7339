// The rules see harm before a process could: a frame that is writable in two spaces, say. A witness
// is a trace that goes on until a process does see it.
#pragma once

#include "run/run.h"

enum testimony {
    TESTIMONY_OUTCOME, // the last step has an outcome that it must not have
    TESTIMONY_BYTE,    // it loads something other than `right`
    TESTIMONY_BYTES,   // it copies in something whose checksum is not `right`
    TESTIMONY_CRASH,   // the kernel does not return from it
    TESTIMONY_LEAK,
    TESTIMONY_FILE, // it reads a file of which `fact` does not hold
};

struct witness {
    struct trace trace;
    enum testimony testimony;
    uint32_t right;
    struct run_file_fact fact;
    bool evident; // the finding itself is the testimony
};

typedef VECTOR(struct witness) witness_list;

// Lists the witnesses that the model suggests, likeliest first. The open kernel must be checked,
// and the last step of `trace` must have the finding.
void witness_propose(struct runner *runner, const struct trace *trace,
                     const struct finding *finding, witness_list *witnesses);

// Runs it on the open kernel, which must be unchecked. If the harm shows, it ends the trace there,
// settles the testimony and returns true.
bool witness_confirm(struct runner *runner, struct witness *witness);

void witness_free(witness_list *witnesses);
