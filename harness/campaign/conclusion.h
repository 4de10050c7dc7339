// The verdict of a run. One that found nothing is clean only if it really tested the kernel.
#pragma once

#include <jansson.h>
#include <stdint.h>

// The OPERATION_BITs without which a test of processes means little.
uint64_t conclusion_basic_operations(void);

// Sets the summary's "verdict" from its other fields, and "reason" if that is "inconclusive".
void conclusion_reach(json_t *summary);
