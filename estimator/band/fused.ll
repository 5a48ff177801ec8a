; Window, FFT and power of one block after another, each while it is in the cache.
; `fused.py` compiles this when it is first needed. `Transform._run_portable` does the same in NumPy.
; `size` counts the complex samples in a block, and so the floats in half a block. 16 divides it.

define void @transform(ptr %execute, ptr %plan, i64 %size, ptr %taper, ptr %windowed, ptr %spectrum,
                       ptr %samples, ptr %spectra, ptr %row_power, ptr %peaks,
                       i64 %row_blocks, i64 %first, i64 %stop) {
entry:
  %late_taper = getelementptr float, ptr %taper, i64 %size
  %second_half = getelementptr float, ptr %windowed, i64 %size
  br label %loop
loop:
  %block = phi i64 [%first, %entry], [%next, %loop]
  %at = mul i64 %block, %size
  %early = getelementptr float, ptr %samples, i64 %at
  %late = getelementptr float, ptr %early, i64 %size
  call float @window(ptr %early, ptr %taper, ptr %second_half, i64 %size)
  %peak = call float @window(ptr %late, ptr %late_taper, ptr %windowed, i64 %size)
  %peak_at = getelementptr float, ptr %peaks, i64 %block
  store float %peak, ptr %peak_at

  call void %execute(ptr %plan, ptr %windowed, ptr %spectrum)

  %kept = getelementptr [2 x float], ptr %spectra, i64 %at
  %row = udiv i64 %block, %row_blocks
  %row_at = mul i64 %row, %size
  %power = getelementptr float, ptr %row_power, i64 %row_at
  %place = urem i64 %block, %row_blocks
  %starts_row = icmp eq i64 %place, 0
  %coming = getelementptr float, ptr %late, i64 %size
  call void @keep(ptr %spectrum, ptr %kept, ptr %power, ptr %coming, i64 %size, i1 %starts_row)

  %next = add i64 %block, 1
  %more = icmp ult i64 %next, %stop
  br i1 %more, label %loop, label %done
done:
  fence seq_cst ; Other threads see stores that bypass the cache only after this.
  ret void
}

; windowed = samples * taper. Returns max(abs(samples)).
define internal float @window(ptr %samples, ptr %taper, ptr %windowed, i64 %size) {
entry:
  br label %loop
loop:
  %k = phi i64 [0, %entry], [%next, %loop]
  %peaks_before = phi <16 x float> [zeroinitializer, %entry], [%peaks, %loop]
  %sample_at = getelementptr float, ptr %samples, i64 %k
  %taper_at = getelementptr float, ptr %taper, i64 %k
  %windowed_at = getelementptr float, ptr %windowed, i64 %k
  %sample = load <16 x float>, ptr %sample_at, align 1
  %weight = load <16 x float>, ptr %taper_at, align 4
  %product = fmul <16 x float> %sample, %weight
  store <16 x float> %product, ptr %windowed_at, align 64

  %magnitude = call <16 x float> @llvm.fabs.v16f32(<16 x float> %sample)
  %higher = fcmp ogt <16 x float> %magnitude, %peaks_before
  %peaks = select <16 x i1> %higher, <16 x float> %magnitude, <16 x float> %peaks_before

  %next = add i64 %k, 16
  %more = icmp ult i64 %next, %size
  br i1 %more, label %loop, label %done
done:
  %peak = call float @llvm.vector.reduce.fmax.v16f32(<16 x float> %peaks)
  ret float %peak
}

; kept = spectrum, and power += abs(spectrum)**2, from 0 where a row starts.
; Meanwhile the `coming` samples are fetched, which is harmless past their end.
define internal void @keep(ptr %spectrum, ptr %kept, ptr %power, ptr %coming, i64 %size,
                           i1 %starts_row) {
entry:
  br label %loop
loop:
  %k = phi i64 [0, %entry], [%next, %loop]
  %bin_at = getelementptr [2 x float], ptr %spectrum, i64 %k
  %kept_at = getelementptr [2 x float], ptr %kept, i64 %k
  %power_at = getelementptr float, ptr %power, i64 %k
  %coming_at = getelementptr float, ptr %coming, i64 %k
  call void @llvm.prefetch.p0(ptr %coming_at, i32 0, i32 2, i32 1)
  %bins = load <16 x float>, ptr %bin_at, align 64
  ; A frame outgrows the cache, and little of it is read again.
  store <16 x float> %bins, ptr %kept_at, align 64, !nontemporal !{i32 1}

  %squares = fmul <16 x float> %bins, %bins
  %real = shufflevector <16 x float> %squares, <16 x float> poison,
      <8 x i32> <i32 0, i32 2, i32 4, i32 6, i32 8, i32 10, i32 12, i32 14>
  %imaginary = shufflevector <16 x float> %squares, <16 x float> poison,
      <8 x i32> <i32 1, i32 3, i32 5, i32 7, i32 9, i32 11, i32 13, i32 15>
  %own = fadd <8 x float> %real, %imaginary
  %stored = load <8 x float>, ptr %power_at, align 4
  %before = select i1 %starts_row, <8 x float> zeroinitializer, <8 x float> %stored
  %sum = fadd <8 x float> %before, %own
  store <8 x float> %sum, ptr %power_at, align 4

  %next = add i64 %k, 8
  %more = icmp ult i64 %next, %size
  br i1 %more, label %loop, label %done
done:
  ret void
}

declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
declare <16 x float> @llvm.fabs.v16f32(<16 x float>)
declare float @llvm.vector.reduce.fmax.v16f32(<16 x float>)
