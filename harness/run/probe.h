// Steps that a run adds after a trace's last, to bring out harm that is still latent: a page that
// is missing, an entry that a hart still holds, a count that will never reach zero.
#pragma once

#include "run/steps.h"

// Appends them to `probes` and runs them. False if the run stopped. `seed` varies the rarer ones.
bool probe_run(struct player *player, struct trace *probes, uint64_t seed);
