#pragma once

enum engine {
    ENGINE_LIBFUZZER,
    ENGINE_AFL,
    ENGINE_RANDOM, // the generator alone, without guidance
    ENGINE_BOTH,   // libFuzzer and AFL++: a choice for a campaign; a worker has one of the others
};
