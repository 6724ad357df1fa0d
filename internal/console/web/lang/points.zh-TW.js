// The names of DREAMS points in Traditional Chinese, from the gateway's English ones.

const names = {
  "current A": "A 相電流",
  "current B": "B 相電流",
  "current C": "C 相電流",
  "current N": "N 相電流",
  "voltage AB": "AB 線電壓",
  "voltage BC": "BC 線電壓",
  "voltage AC": "AC 線電壓",
  "active power": "實功",
  "reactive power": "虛功",
  "reactive power (reserved)": "虛功（保留）",
  "power factor": "功率因數",
  "power limit": "實功上限",
  "frequency": "頻率",
  "energy delivered": "累計發電量",
  "energy discharged": "累計放電量",
  "energy charged": "累計充電量",
  "stored energy": "儲存電量",
  "cycle count": "循環次數",
  "irradiance": "日照強度",
  "wind speed": "風速",
  "inverters obeyed": "變流器控制結果",
  "inverters 1 to 25 obeyed": "變流器 1–25 控制結果",
  "inverters 26 to 50 obeyed": "變流器 26–50 控制結果",
  "autonomous regulation": "自主調控",
  "timestamp": "時間戳記",
  "state": "狀態",
  "operating state": "運轉狀態",
  "communication alarm": "通訊告警",
  "major alarm": "重大告警",
  "under maintenance": "維護中",
  "island endurance": "孤島可運轉時間",
  "state of charge": "電量狀態 SOC",
  "state of health": "健康狀態 SOH",
  "generators healthy": "發電機健康狀態",
  "grid-connected mode": "併網模式",
  "grid": "電網",
  "load": "負載",
  "renewable": "再生能源",
  "storage": "儲能",
  "generator": "發電機",
};

const compounds = [
  [/^dead band of (.+)$/, (_, of) => `${inChinese(of)} Dead Band`],
  [/^duration of (.+)$/, (_, of) => `${of} 持續時間`],
  [/^(.+) setting$/, (_, of) => `${inChinese(of)}設定值`],
  [/^(grid|load|renewable|storage|generator) (.+)$/, (_, part, what) => `${names[part]} ${inChinese(what)}`],
];

// inChinese returns a name that it does not know as it is.
export function inChinese(name) {
  const compound = compounds.find(([pattern]) => pattern.test(name));
  return names[name] ?? (compound ? name.replace(...compound) : name);
}
