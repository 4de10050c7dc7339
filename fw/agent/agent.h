// The agent does what the host asks in harness/qemu/protocol.h: this is one function for each verb.
#pragma once

#include "qemu/protocol.h"

void steps_boot(const struct machine_options *options);
void steps_run(const struct agent_step *step, const char *payload, struct step_reply *reply);
void steps_show(unsigned space);

void probe_run(const struct agent_probe *probe, struct probe_reply *reply);

// The allocator's budget, the same as the host's.
void budget_set_pressure(uint64_t frames);
void budget_begin(const struct agent_step *step);
uint32_t budget_attempts(void); // since budget_begin

// Called by entry.S, on an empty stack.
_Noreturn void agent_serve(void);
_Noreturn void agent_trapped(void);
