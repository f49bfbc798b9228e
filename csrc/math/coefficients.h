/* Written by make_coefficients.py. */
#pragma once

#define HAZARD_PIVOT 5.0

/* (exp(r) - 1 - r) / r^2.
   On [-0.3466, 0.3466]; relative error 3.0e-18. */
static const double EXP_REMAINDER[] = {
    0x1.0000000000000p-1,  0x1.5555555555557p-3,  0x1.5555555555556p-5,  0x1.11111111100dcp-7,
    0x1.6c16c16c162d5p-10, 0x1.a01a01abe78f9p-13, 0x1.a01a01a6d84aap-16, 0x1.71de0232f4775p-19,
    0x1.27e4db653346ep-22, 0x1.af4de6a36d4fcp-26, 0x1.1f7301a8efa5cp-29,
};

/* (2 atanh(s) - 2 s) / s^3, with z = s^2.
   On [0, 0.02944]; relative error 4.6e-16. */
static const double ATANH_REMAINDER[] = {
    0x1.5555555555558p-1, 0x1.99999999952d8p-2, 0x1.2492492df26cep-2, 0x1.c71c62e40b94ep-3,
    0x1.7462b5152e8a6p-3, 0x1.39fe52a20dc69p-3, 0x1.2b58f4c8d5f63p-3,
};

/* (phi(t) / Phi(-t) - t) (t + c), with u = t / (t + c) - 1/2.
   On [-0.5, 0.5]; relative error 1.5e-17. */
static const double HAZARD_EXCESS[] = {
    0x1.dd733d69cc29ap+0,  -0x1.67941d2fd5196p+1, 0x1.7a2e5dea132acp+1,  -0x1.7ad2ba5a6cf3ep+0,
    -0x1.618a3cc1b57afp+0, 0x1.cf373db0d4e9bp+1,  -0x1.4ca5810c6bba0p+1, -0x1.e0f20c0a89caap+0,
    0x1.6c417f9869fc4p+2,  -0x1.c66666376dfd0p+1, -0x1.08df0a05f73cfp+2, 0x1.203b6277207bap+3,
    -0x1.9d222c65c78e1p+1, -0x1.1b7b8b9b542fdp+3, 0x1.8e7eff326bad5p+3,  -0x1.d92c8e166928ap-4,
    -0x1.efa99c82bcc19p+3, 0x1.c6c3d71744042p+3,  0x1.71fe03da6befdp+2,  -0x1.69d7c961a44bcp+4,
    0x1.d68ce1624a695p+3,  0x1.cb1d135ef6fd7p+3,  -0x1.0d3a6863d27adp+5, 0x1.4b8bc424073dap+3,
    0x1.27ecc328826f6p+5,  -0x1.11f0753d8885ap+5, -0x1.73ede683d3212p+4, 0x1.1c522d5c7437dp+5,
    0x1.ad2b834326365p+2,  -0x1.e8f3c5c9217b9p+3,
};
