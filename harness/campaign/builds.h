// The chosen kernel as each back end needs it. Each is built when it is first wanted, and one at a
// time is open.
#pragma once

#include "backends/host/target.h"
#include "report/provenance.h"
#include "run/run.h"

enum kernel_kind {
    KERNEL_TREE, // on the host, vmfuzz plays some parts of it
    KERNEL_CORE, // the built-in one or a copy; the host runs all of it
    KERNEL_PORT,
};

enum kernel_kind builds_kind(const struct kernel_choice *choice);

// Whether the choice leaves room for this back end. Only the user can say that a port has an image.
bool builds_allow(const struct kernel_choice *choice, enum backend_choice backend);

// These return a path for run_open, which the caller frees, or NULL with an error.
char *builds_make_host(const struct kernel_choice *choice, enum variant variant,
                       struct text *error);
// `progress` is called with each line that the build prints. `is_mistake` says that the cause of a
// failure is in the binding file.
char *builds_make_image(const struct kernel_choice *choice,
                        void (*progress)(void *context, const char *line), void *context,
                        bool *is_mistake, struct text *error);

// The caller sets the first part and zeroes the rest.
struct builds {
    struct kernel_choice choice;
    enum kernel_kind kind;
    enum checks checks;   // may be changed; the next builds_open then opens the kernel again
    enum variant variant; // of the host's build
    char *programs;       // the folder for run_find_images_in; builds_close frees it

    struct build {
        bool tried, is_mistake;
        bool introduced; // for the caller: the user has been told what it is
        char *path;      // NULL if it failed
        struct text failure;
    } of[BACKEND_COUNT];
    struct runner *runner;
    enum backend_choice open;
    enum checks open_checks;
};

// Takes a build that another process has made. An empty path says that there is none.
void builds_adopt(struct builds *builds, enum backend_choice backend, const char *path);

// Closes what is open, and opens the host's VARIANT_DETAILED with CHECKS_STEP. The caller must
// close that before the next builds_open. NULL if the kernel cannot be built so.
struct runner *builds_open_detailed(struct builds *builds);

// Closes the other back end's runner. NULL if this one has a `failure`.
struct runner *builds_open(struct builds *builds, enum backend_choice backend);

// Appends why neither back end has the kernel, given the failure of each. One may be empty.
void builds_explain(const struct text *host, const struct text *image, struct text *out);

// As much of a failure as suits one line. The caller frees it.
char *builds_gist(const char *failure);

void builds_close(struct builds *builds);
