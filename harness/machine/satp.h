// Says in words what is wrong with a value of satp.
#pragma once

#include "machine/geometry.h"
#include "machine/site.h"

// Notes an incident unless the value turns paging off, or selects a table in RAM in this mode.
void satp_check(const struct geometry *geometry, uint64_t value, site_t site);

// Notes an incident, and returns false, unless it selects the table at `root`.
bool satp_check_selects(const struct geometry *geometry, uint64_t value, uint64_t root,
                        site_t site);
