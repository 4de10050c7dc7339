// Finding clang, and running it.
#pragma once

#include "base/file.h"

#include <stdint.h>

// Chooses the first clang that can compile and link an instrumented kernel. The cache must be open.
bool clang_find(struct text *error);

// Changes when the chosen clang does.
uint64_t clang_identity(void);

// Appends the words of the resource flags/NAME.
bool clang_add_flags(string_list *arguments, const char *name, struct text *error);

// One run that makes one file of the cache.
struct clang_job {
    const char *folder;    // where it runs
    string_list arguments; // without the program and -o
    char *product;
};

typedef VECTOR(struct clang_job) clang_jobs;

// Runs the jobs on all cores and frees them. If one fails, the error gets what it printed.
bool clang_run(clang_jobs *jobs, struct text *error);
