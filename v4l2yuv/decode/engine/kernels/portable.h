/* The arithmetic that the kernels in plain C share. */
#ifndef V4L2YUV_PORTABLE_H
#define V4L2YUV_PORTABLE_H

#include <string.h>

#include "kernels.h"

INLINE unsigned word_at(const uint8_t *row, ptrdiff_t i)
{
    uint16_t word;
    memcpy(&word, row + 2 * i, 2);
    return word;
}

INLINE void put_word(uint8_t *row, size_t i, uint16_t word) { memcpy(row + 2 * i, &word, 2); }
INLINE int clamp(int value, int high) { return value < 0 ? 0 : value > high ? high : value; }
INLINE int high_half(unsigned word, unsigned gain) { return (int)(word * gain >> 16); }
INLINE int rounded_product(int value, int gain) { return (value * gain + 0x4000) >> 15; }

#endif
