// A list of all that is in a folder, made without opening any file.
#pragma once

#include "base/file.h"

#include <stdint.h>
#include <sys/stat.h>

struct surveyed {
    char *path; // relative to the folder
    char *link; // a link's target, relative to the link; NULL for files and folders
    struct stat status;
    bool in_git; // below a folder called .git
};

typedef VECTOR(struct surveyed) survey;

enum survey_kind {
    // A user's tree. It leaves out `skipped`, campaign folders, editors' backups, and the records
    // of builds, which hold absolute paths. A link that leads outside counts as what it leads to.
    SURVEY_SOURCES,
    SURVEY_SOURCES_AND_GIT,
    SURVEY_COPY, // everything but .git
    SURVEY_COPY_AND_GIT,
};

// `folder` and `skipped` (which may be NULL) are absolute and hold no links. The list is sorted by
// path, so a folder comes before its contents.
bool survey_take(const char *folder, enum survey_kind kind, const char *skipped, survey *files,
                 struct text *error);
const struct surveyed *survey_find(const survey *files, const char *path);
void survey_free(survey *files);

// A hash that changes whenever the file is written or replaced.
uint64_t survey_signature(const struct stat *status);

// Whether the path is the folder or lies below it.
bool path_is_within(const char *path, const char *folder);

// Whether the path ends with one of the suffixes, which are separated by spaces.
bool path_has_any_suffix(const char *path, const char *suffixes);
