<?xml version='1.0' encoding='UTF-8'?>
<vizmap id="placid-mr" documentVersion="3.0">
  <visualStyle name="placid-mr network">
    <network>
      <visualProperty name="NETWORK_BACKGROUND_PAINT" default="#FFFFFF"/>
    </network>
    <node>
      <dependency name="nodeSizeLocked" value="false"/>
      <visualProperty name="NODE_LABEL" default="">
        <passthroughMapping attributeName="label" attributeType="string"/>
      </visualProperty>
      <visualProperty name="NODE_FILL_COLOR" default="#E4E8ED">
        <discreteMapping attributeName="role" attributeType="string">
          <discreteMappingEntry attributeValue="regulator" value="#FFD98A"/>
          <discreteMappingEntry attributeValue="target_only" value="#E4E8ED"/>
          <discreteMappingEntry attributeValue="locus" value="#C9B8E8"/>
          <discreteMappingEntry attributeValue="unmeasured" value="#FFFFFF"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="NODE_SHAPE" default="ELLIPSE">
        <discreteMapping attributeName="kind" attributeType="string">
          <discreteMappingEntry attributeValue="locus" value="RECTANGLE"/>
          <discreteMappingEntry attributeValue="trait" value="HEXAGON"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="NODE_WIDTH" default="104.0"/>
      <visualProperty name="NODE_HEIGHT" default="28.0"/>
      <visualProperty name="NODE_BORDER_WIDTH" default="3.0"/>
      <visualProperty name="NODE_BORDER_PAINT" default="#59636E">
        <discreteMapping attributeName="layer" attributeType="string">
          <discreteMappingEntry attributeValue="liver" value="#009E73"/>
          <discreteMappingEntry attributeValue="muscle" value="#CC79A7"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="NODE_LABEL_FONT_SIZE" default="11"/>
    </node>
    <edge>
      <dependency name="arrowColorMatchesEdge" value="false"/>
      <visualProperty name="EDGE_STROKE_UNSELECTED_PAINT" default="#59636E">
        <discreteMapping attributeName="interaction" attributeType="string">
          <discreteMappingEntry attributeValue="raises" value="#D55E00"/>
          <discreteMappingEntry attributeValue="lowers" value="#0072B2"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="EDGE_TARGET_ARROW_UNSELECTED_PAINT" default="#59636E">
        <discreteMapping attributeName="interaction" attributeType="string">
          <discreteMappingEntry attributeValue="raises" value="#D55E00"/>
          <discreteMappingEntry attributeValue="lowers" value="#0072B2"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="EDGE_TARGET_ARROW_SHAPE" default="DELTA">
        <discreteMapping attributeName="interaction" attributeType="string">
          <discreteMappingEntry attributeValue="raises" value="DELTA"/>
          <discreteMappingEntry attributeValue="lowers" value="T"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="EDGE_LINE_TYPE" default="SOLID">
        <discreteMapping attributeName="flagged" attributeType="boolean">
          <discreteMappingEntry attributeValue="true" value="EQUAL_DASH"/>
          <discreteMappingEntry attributeValue="false" value="SOLID"/>
        </discreteMapping>
      </visualProperty>
      <visualProperty name="EDGE_WIDTH" default="2.0">
        <continuousMapping attributeName="strength" attributeType="float">
          <continuousMappingPoint attrValue="0.0" lesserValue="1.0" equalValue="1.0" greaterValue="1.0"/>
          <continuousMappingPoint attrValue="0.6152238313456719" lesserValue="6.0" equalValue="6.0" greaterValue="6.0"/>
        </continuousMapping>
      </visualProperty>
    </edge>
  </visualStyle>
</vizmap>
