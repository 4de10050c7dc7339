// What has changed in a user's tree since its copy was last built.
#pragma once

#include "backends/image/launch/entry.h"
#include "backends/image/launch/survey.h"

struct manifest_file {
    uint64_t path, signature, contents; // all hashes
};

struct manifest {
    uint64_t recipe;                    // a hash of all else that decides what a build makes
    VECTOR(struct manifest_file) files; // the sources as they are now

    // Whether the copy is as the last build left it, made by this recipe from files that all still
    // exist. If so, `changed` has the paths that are new or different.
    bool reusable;
    string_list changed;
    bool outdated; // the stored manifest has other signatures, so saving saves time later
};

// Compares `folder` with the entry's stored manifest.
bool manifest_compare(const struct entry *entry, const char *folder, uint64_t recipe,
                      struct manifest *manifest, struct text *error);

// Stores the manifest, with the state that the copy has now.
bool manifest_save(const struct entry *entry, const struct manifest *manifest, struct text *error);
void manifest_free(struct manifest *manifest);
