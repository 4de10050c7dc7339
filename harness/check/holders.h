// A user's kernel may keep frames for itself that no user table maps: a stack, a saved trapframe, a
// cache. Such a frame is not lost while a variable, or another such frame, holds its address. This
// understands no structure of the kernel's, and it never causes a finding.
#pragma once

#include "check/checker.h"

// Adds to the checker's orphans the frames that were held, if any of them no longer is.
void holders_review(struct checker *checker);

// Takes out of the orphans those that are held, and those that are no longer issued.
void holders_claim(struct checker *checker);

// Makes orphans of all that was held.
void holders_release(struct checker *checker);
