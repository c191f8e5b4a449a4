/* The arithmetic that the inner loops in plain C share. */
#pragma once

#include <string.h>

#include "level.h"

INLINE unsigned word_at(const uint8_t *row, ptrdiff_t i)
{
    uint16_t word;
    memcpy(&word, row + 2 * i, 2);
    return word;
}

INLINE void put_word(uint8_t *row, size_t i, uint16_t word) { memcpy(row + 2 * i, &word, 2); }
INLINE unsigned code_at(const uint8_t *row, ptrdiff_t i, int size) { return size == 1 ? row[i] : word_at(row, i); }
INLINE void put_code(uint8_t *row, size_t i, int size, unsigned code)
{
    size == 1 ? (void)(row[i] = code) : put_word(row, i, code);
}
INLINE int clamp(int value, int high) { return value < 0 ? 0 : value > high ? high : value; }
INLINE int high_half(unsigned word, unsigned gain) { return (int)(word * gain >> 16); }
INLINE int rounded_product(int value, int gain) { return (value * gain + 0x4000) >> 15; }

INLINE void put_rgb8(uint8_t *rgb, const struct rgb_gains *k, unsigned y, unsigned first, unsigned last)
{
    int luma = high_half(y, k->luma_gain) + k->bias, a = (int)first - 0x8000, b = (int)last - 0x8000;
    int green = rounded_product(a, k->chroma_gain[1]) + rounded_product(b, k->chroma_gain[2]);
    rgb[0] = clamp((luma + rounded_product(a, k->chroma_gain[0])) >> 6, 255);
    rgb[1] = clamp((luma + green) >> 6, 255);
    rgb[2] = clamp((luma + rounded_product(b, k->chroma_gain[3])) >> 6, 255);
}

/* A float16, rounded to the nearest and a tie to the even one. Adding a power of two leaves that to the adder. */
INLINE uint16_t half_of(float value)
{
    uint32_t bits, magic;
    memcpy(&bits, &value, 4);
    const uint16_t sign = bits >> 16 & 0x8000;
    const uint32_t exponent = bits >> 23 & 0xff, least = exponent < 113 ? 113 : exponent;
    if (exponent > 142)
        return sign | 0x7c00;
    float step, sum;
    magic = (least + 13) << 23;
    memcpy(&step, &magic, 4);
    sum = (value < 0 ? -value : value) + step;
    memcpy(&bits, &sum, 4);
    return sign | (((least - 113) << 10) + (bits - magic));
}

/* Stores a float as any type but U16. For a byte it lies between 0 and 255, signed or not. */
INLINE void put_number(uint8_t *row, size_t i, enum sample_type type, float value)
{
    if (type == F32)
        memcpy(row + 4 * i, &value, 4);
    else if (type == F16)
        put_word(row, i, half_of(value));
    else
        row[i] = (uint8_t)value ^ (type == I8 ? 0x80 : 0);
}
