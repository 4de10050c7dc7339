#pragma once

enum engine {
    ENGINE_LIBFUZZER,
    ENGINE_AFL,
    ENGINE_BOTH, // a choice for a campaign; a worker has one of the others
};
