// Says in words what is wrong with a value of satp.
#pragma once

#include "machine/machine.h"

// For a value whose mode is the machine's or none. Notes an incident unless it turns paging off
// cleanly, or selects a table in RAM.
void satp_check(struct machine *machine, uint64_t value, site_t site);

// Notes the incident of a hart that should run under the table at `root`, and does not. `ignored`
// is a later value that had no effect, as the CPU lacks its mode; or 0.
void satp_report_wrong_table(struct machine *machine, uint64_t value, uint64_t ignored,
                             uint64_t root, site_t site);

// Notes an incident unless the value, were it written, would select the table at `root`.
void satp_check_selects(struct machine *machine, uint64_t value, uint64_t root, site_t site);
