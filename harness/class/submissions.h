// Finds the submissions in a folder: trees and archives, also in folders such as a section's.
#pragma once

#include "base/file.h"

#include <stdint.h>

struct submission {
    char *name; // unique, and fit to be a folder's
    char *path; // of a folder or an archive
};

typedef VECTOR(struct submission) submission_list;

// In the same order on every machine. `excluded` is a real path to pass over.
bool submissions_find(const char *folder, const char *excluded, submission_list *list,
                      struct text *error);
void submissions_free(submission_list *list);

// The real path of its kernel, which the caller frees; or NULL with an error. An archive is
// unpacked into `scratch` first.
char *submission_open(const struct submission *submission, const char *scratch, struct text *error);

// It changes when any of its files does.
uint64_t submission_stamp(const struct submission *submission);
