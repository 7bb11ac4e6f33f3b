#pragma once

#include <string_view>

namespace harl::report {

inline constexpr std::string_view kStyle = R"css(
body{margin:0;background:#f3f5f8;color:#1c2430;font:14px/1.45 system-ui,"Segoe UI",sans-serif}
main{max-width:1160px;margin:0 auto;padding:24px 20px}
h1{font-size:22px;margin:0}
h2{font-size:17px;margin:0;overflow-wrap:anywhere}
h3{font-size:14px;margin:0}
p{margin:4px 0;color:#556070;overflow-wrap:anywhere}
a{color:#2456b8}
section,.tile{background:#fff;border:1px solid #dfe3ea;border-radius:8px}
section{padding:18px 22px;margin:14px 0}
.tiles{display:grid;grid-template-columns:repeat(auto-fit,minmax(200px,1fr));gap:14px;margin-top:14px}
.tile{padding:12px 16px}
.tile b{display:block;font-size:25px;line-height:1.3}
.tile h3{font-weight:400;color:#556070}
.tile p{font-size:12px;margin:0}
.figures{display:grid;grid-template-columns:repeat(2,minmax(0,1fr));gap:20px 32px;margin-top:16px}
@media(max-width:820px){.figures{grid-template-columns:minmax(0,1fr)}}
figure{margin:0;break-inside:avoid}
details{margin-top:12px}
summary{cursor:pointer;color:#2456b8;font-size:12.5px}
dl{display:grid;grid-template-columns:max-content minmax(0,1fr);gap:5px 24px;margin:0;font-size:15px}
dt{font-weight:600}
dd{margin:0;overflow-wrap:anywhere}
dd code{font-size:13px}
figcaption{display:flex;flex-wrap:wrap;justify-content:space-between;gap:0 12px;margin-bottom:6px}
figcaption span,figure p{font-size:12px;color:#556070}
.column{display:flex;flex-direction:column;gap:20px}
svg{display:block;width:100%;overflow:visible}
svg text{font-size:11px;fill:#556070;pointer-events:none}
svg line{stroke:#e6e9ef}
.legend{margin-left:12.2%}
.key{margin-right:9px;white-space:nowrap;display:inline-block}
.key i{display:inline-block;width:9px;height:9px;border-radius:2px;margin-right:3px}
.scroll{overflow-x:auto}
table{border-collapse:collapse;width:100%;font-size:12.5px}
th{font-weight:400;color:#556070}
th,td{text-align:left;vertical-align:top;padding:4px 10px 4px 0;border-bottom:1px solid #e6e9ef}
.n{text-align:right;white-space:nowrap;font-variant-numeric:tabular-nums}
code{font:11.5px ui-monospace,monospace;overflow-wrap:anywhere}
bdi{overflow-wrap:anywhere}
)css";

}  // namespace harl::report
