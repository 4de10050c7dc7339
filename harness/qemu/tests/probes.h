// Random page tables, malformed ones too, and what an MMU under test predicts for each.
#pragma once

#include "base/random.h"
#include "machine/mmu.h"
#include "qemu/protocol.h"

typedef enum mmu_fault translator(const struct mmu *mmu, uint64_t address, enum access access,
                                  struct translation *result);

struct prediction {
    struct translation translation;
    struct probe_reply reply;
};

// Makes one case. Those that would damage the agent's own memory are never made.
void probe_generate(struct random *random, enum paging_mode mode, struct agent_probe *probe);

enum access probe_access(const struct agent_probe *probe);

void probe_predict(const struct agent_probe *probe, translator *translate,
                   struct prediction *prediction);
